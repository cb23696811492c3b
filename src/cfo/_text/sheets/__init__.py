"""Reads a file that is one table, as people keep it. A program's log has a reader of its own."""

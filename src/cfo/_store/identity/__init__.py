"""Which model a journal belongs to."""

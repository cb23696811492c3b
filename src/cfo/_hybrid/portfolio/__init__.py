"""Decides which method gets the next runs."""

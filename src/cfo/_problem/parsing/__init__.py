"""Checks what a user states, and makes a `Problem` of it."""

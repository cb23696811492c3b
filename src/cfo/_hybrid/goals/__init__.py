"""The search for the front of several goals."""

"""Stored runs under a new specification."""

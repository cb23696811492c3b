"""The one loop that joins a problem, a search, workers and a store."""

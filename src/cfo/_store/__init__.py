"""What is remembered: the cache, the journal, result folders, and their formats."""

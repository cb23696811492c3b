"""Designs whose built parts meet the constraints, as often as `min_yield` asks."""

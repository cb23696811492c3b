"""Racing of repeated designs."""

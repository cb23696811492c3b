"""What the phases share: the unit cube, and the runs so far."""

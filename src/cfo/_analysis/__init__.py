"""What further runs of the model say about one design."""

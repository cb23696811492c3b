"""What is asked: the model, its variables and their mapping, outputs, expressions, constraints."""

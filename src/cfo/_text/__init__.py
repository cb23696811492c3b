"""Reads what people type and programs print: encodings, numbers and tables."""

"""A small subset of Python over variables and outputs, which is parsed and never run as code."""

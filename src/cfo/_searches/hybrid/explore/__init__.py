"""Global and discrete moves."""

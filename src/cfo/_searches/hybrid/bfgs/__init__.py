"""BFGS on finite differences."""

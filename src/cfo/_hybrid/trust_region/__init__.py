"""A trust-region method on quadratic surrogates of every term."""

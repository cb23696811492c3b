"""CMA-ES, with a quadratic surrogate."""

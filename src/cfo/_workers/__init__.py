"""Where a model runs: points go in, and results come out as they finish."""

"""NumPyro distributions, one to a file."""

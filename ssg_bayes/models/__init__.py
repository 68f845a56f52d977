"""Component families, priors and the NumPyro models."""

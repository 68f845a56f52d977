"""EM, MCMC and their results."""

"""Heavy-tailed, skewed mixtures by EM and by MCMC."""

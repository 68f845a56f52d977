"""Pure numerics: stable densities, mixture kernels and the functions that JAX lacks."""

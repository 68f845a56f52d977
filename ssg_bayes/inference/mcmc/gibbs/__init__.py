"""The hierarchy of label, P and T: exact draws of the latents, and a Gibbs sampler."""

"""The published stochastic EM algorithms, on the exact E-step."""

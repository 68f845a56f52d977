"""The algorithms. Each takes a checked ``Problem`` and returns arrays."""

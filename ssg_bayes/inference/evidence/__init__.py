"""The marginal likelihood of a mixture, by a bridge between its posterior and a known law."""

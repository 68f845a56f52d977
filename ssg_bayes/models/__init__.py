"""The NumPyro models, to read, run and extend; and the families and prior that they rest on."""

from ssg_bayes.models.marginal import marginal_mixture

__all__ = ["marginal_mixture"]

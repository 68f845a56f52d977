"""The NumPyro models, to read, run and extend; and the families and prior that they rest on."""

from ssg_bayes.models.hierarchical import hierarchical_mixture
from ssg_bayes.models.marginal import marginal_mixture
from ssg_bayes.models.stable import symmetric_stable

__all__ = ["hierarchical_mixture", "marginal_mixture", "symmetric_stable"]

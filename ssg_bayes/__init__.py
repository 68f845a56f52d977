"""Heavy-tailed, skewed mixtures by EM and by MCMC."""

from ssg_bayes import datasets
from ssg_bayes.inference.em.fit import fit_em
from ssg_bayes.models.prior import Prior

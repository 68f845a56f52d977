"""The functions of the R package mixSSG, under their R names and with their R arguments.

They compute in float64 and return NumPy values. Those that draw random numbers also take a
``seed``. In ``rssg``, ``rpstable`` and ``dssg_paper`` it is None by default, which gives fresh
draws as in R. In the estimators it is 0, so that a call repeats itself.
"""

from ssg_bayes.mixssg.estimators import fitBayes, fitmssg, stoch
from ssg_bayes.mixssg.laws import dssg, dssg_paper, rpstable, rssg

__all__ = ["dssg", "dssg_paper", "fitBayes", "fitmssg", "rpstable", "rssg", "stoch"]

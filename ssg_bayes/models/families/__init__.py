"""The families of components. A new family is one file here, and its entry below."""

from ssg_bayes.models.families.hyperbolic import HYPERBOLIC
from ssg_bayes.models.families.normal import NORMAL, SKEW_NORMAL
from ssg_bayes.models.families.stable import SSG, SUB_GAUSSIAN
from ssg_bayes.models.families.student import SKEW_T, T
from ssg_bayes.models.family import Family

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (SSG, SUB_GAUSSIAN, SKEW_T, T, SKEW_NORMAL, NORMAL, HYPERBOLIC)
}

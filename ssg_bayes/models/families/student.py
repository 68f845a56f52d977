"""Student t components: the reciprocal of the latent scale is Gamma(df / 2, df / 2)."""

from dataclasses import replace

import numpyro.distributions as dist

from ssg_bayes.data.checks import MAX_SKEW_DIM
from ssg_bayes.distributions.fundamental_skew_t import FundamentalSkewT
from ssg_bayes.models.family import HalfNormalSkewFamily, Tail
from ssg_bayes.special.kernels import student_kernel

DF = Tail(
    name="df",
    low=0.3,
    high=1e6,
    start=8.0,
    log_scale=True,
    information=0.05,
    prior=lambda: dist.Gamma(2.0, 0.1),
    at_low="its tails are as heavy as the model allows: look for repeated rows or wild values",
    at_high="its tails are no heavier than a normal law's",
    normal=1e6,
)

SKEW_T = HalfNormalSkewFamily(
    name="skew_t",
    tails=(DF,),
    max_skew_dim=MAX_SKEW_DIM,
    max_slant=1e6,
    skew_vector=False,
    distribution=FundamentalSkewT,
    sharpness=lambda tail, d: 1 + d / tail[..., 0],
    kernel=student_kernel,
)

T = replace(SKEW_T, name="t", max_skew_dim=0)

"""``fit_mcmc``: the front of the samplers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssg_bayes.data.options import check_count, check_option, check_seed
from ssg_bayes.fitting.assemble import assemble
from ssg_bayes.inference.mcmc.gibbs.sampler import check_gibbs, sample_hierarchical
from ssg_bayes.inference.mcmc.marginal import check_samplable, sample_marginal
from ssg_bayes.inference.mcmc.sampler import Settings
from ssg_bayes.inference.mcmc.starts import starting_points
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.prior import Prior
from ssg_bayes.results.internals import as_init
from ssg_bayes.results.posterior import Posterior
from ssg_bayes.results.warning import warn
from ssg_bayes.runtime.jax_settings import own_settings
from ssg_bayes.runtime.progress import progress_bar
from ssg_bayes.runtime.threads import one_blas_thread

_METHODS = {"marginal": "nuts", "hierarchical": "gibbs"}
_SMALL = 400  # rows x components, below half of which draws are thinned


def fit_mcmc(
    X: Any,
    n_components: int,
    *,
    family: str = "ssg",
    model: str = "marginal",
    skew_dim: int | str = 1,
    structure: str = "VVV",
    prior: Prior | None = None,
    init: Any = None,
    fixed: Mapping[str, Any] | None = None,
    labels: Any = None,
    sample_weight: Any = None,
    missing: str = "raise",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 600,
    thin: int | None = None,
    target_accept: float = 0.9,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of a mixture, prior(theta) prod_i sum_k weights[k] f_k(y_i).

    Chains start at the modes that EM finds and run on all cores. Each draw is a jump between modes
    followed by a NUTS trajectory. The draws come back relabelled and checked.

    Parameters
    ----------
    X, n_components, family, skew_dim, fixed, labels, sample_weight, missing, seed, progress
        As for ``fit_em``.
    model
        "marginal" integrates the labels and latent scales out. "hierarchical" keeps them in the
        chain and runs a Gibbs sampler, for "ssg" and "sub_gaussian". The posterior is the same.
    structure
        "VVV", "EEE", "VVI", "EEI", "VII" or "EII".
    prior
        A ``Prior``. The default adapts to the data's units.
    init
        An ``EMFit`` of the same model, whose modes are the starts; or a mapping of parameters, or
        a list of them, which the chains take in turn. By default EM is run first.
    chains, draws, warmup
        The number of chains, and the draws that each keeps and spends on tuning.
    thin
        The transitions made for each draw. By default 1, but up to 3 for a mixture of few rows,
        whose posterior is the most irregular and the cheapest to explore.
    target_accept
        The acceptance rate to which NUTS is tuned. Higher is slower and diverges less.

    Warns
    -----
    FitWarning
        On a high R-hat or Pareto k, a low ESS, divergences, a mode that no chain visited, or a
        component that is empty or duplicated.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> post = sb.fit_mcmc(sb.datasets.load("faithful")["waiting"], 2, family="normal")
    >>> post.draws["loc"].shape, post.draws["loc"].mean((0, 1)).round().ravel()
    ((4, 1000, 2, 1), array([80., 55.]))
    """
    check_option("model", model, tuple(_METHODS))
    settings = Settings.checked(chains, draws, warmup, target_accept)
    problem = Problem.checked(
        X,
        n_components,
        family=family,
        skew_dim=skew_dim,
        structure=structure,
        prior=Prior() if prior is None else prior,
        fixed=fixed,
        labels=labels,
        sample_weight=sample_weight,
        missing=missing,
    )
    if thin is None:
        k = problem.spec.n_components
        thin = min(max(_SMALL // (problem.n_rows * k), 1), 3) if k > 1 else 1
    settings = settings._replace(thin=check_count("thin", thin, 1))
    return sample_posterior(problem, _METHODS[model], settings, init, seed, progress)


def sample_posterior(
    problem: Problem,
    method: str,
    settings: Settings,
    init: Any,
    seed: int,
    progress: bool | None,
    kind: type[Posterior] = Posterior,
) -> Posterior:
    """Start the chains, sample by "nuts" or "gibbs", and build and judge the result."""
    rng = np.random.default_rng(check_seed(seed))
    check_samplable(problem)
    if method == "gibbs":
        check_gibbs(problem)
    sampler = sample_hierarchical if method == "gibbs" else sample_marginal
    with own_settings(), one_blas_thread():
        starts, competitive = starting_points(problem, as_init(init), rng, progress)
        with progress_bar(progress, None, "MCMC", "draw") as bar:
            sampled = sampler(problem, starts, settings, rng, bar)
        post = assemble(problem, sampled, method, competitive, kind)
    warn(post.notes)
    return post

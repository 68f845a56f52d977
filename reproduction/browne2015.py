"""Browne and McNicholas (2015): the two simulations, crabs and Old Faithful."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import kve
from scipy.stats import invgamma

import ssg_bayes as sb
from reproduction import data
from reproduction.experiment import Experiment, Paper, Record
from reproduction.fitting import agreement, at_parameters, best_by_bic, fit, log_densities
from reproduction.markdown import FAMILIES, beside, endings, figure, table

ROWS = 250  # of each component
REPLICATES = 100
SELECTIONS = 3  # of those samples, how many also choose K
LEAST_CONCENTRATION = 0.05
CRABS_MAX_ITER = 20_000
_SHAPES = {"loc": [[3, 3], [-3, -3]], "dispersion": [[[1, -0.75], [-0.75, 1]]] * 2}
SIMULATED = {
    "normal": {**_SHAPES, "skew": [[0, 0], [0, 0]]},
    "skew_t": {**_SHAPES, "skew": [[2, -2], [-1, 1]], "df": [8, 20]},
}
# For the first entry of each parameter: the truth, the published mean and the published sd.
PUBLISHED = {
    "normal": (
        {"mu": (3, 2.91, 2.37), "alpha": (0, -0.03, 2.37), "Delta": (1.51, 1.51, 0.18)},
        {"mu": (-3, -2.40, 2.26), "alpha": (0, -0.26, 2.26), "Delta": (1.51, 1.54, 0.23)},
    ),
    "skew_t": (
        {
            "mu": (3, 2.95, 0.45),
            "alpha": (2, 2.05, 0.53),
            "Sigma": (1, 0.99, 0.19),
            "psi": (0, 0, 0.001),
            "chi": (8, 8.24, 2.53),
            "lambda": (-4, -4.12, 0.83),
        },
        {
            "mu": (-3, -2.89, 0.30),
            "alpha": (-1, -1.30, 0.30),
            "Sigma": (1, 1.01, 0.11),
            "psi": (0, 0, 0.001),
            "chi": (20, 21.02, 1.8),
            "lambda": (-10, -10.51, 0.68),
        },
    ),
}


def run_simulation(source: str) -> Record:
    classes = np.repeat([0, 1], ROWS)
    samples = [data.t_sample(SIMULATED[source], classes, seed) for seed in range(REPLICATES)]
    hyperbolic = partial(fit, classes=classes, family="hyperbolic")
    result: Record = {"default": [hyperbolic(rows, 2) for rows in samples]}
    result["other_sizes"] = [
        [hyperbolic(rows, k) for k in (1, 3, 4, 5)] for rows in samples[:SELECTIONS]
    ]
    if source == "normal":
        result["normal"] = [fit(rows, 2, classes, family="normal") for rows in samples]
        return result
    truth = SIMULATED["skew_t"]
    components = [{name: np.array(values[k]) for name, values in truth.items()} for k in range(2)]
    params = {"weights": [0.5, 0.5], **as_hyperbolic(**truth)}
    held = {"fixed": {"concentration": LEAST_CONCENTRATION}, "init": params}
    result["limit"] = [hyperbolic(rows, 2, **held) for rows in samples]
    result["truth"] = [at_parameters(sb.GeneralizedHyperbolic, params, rows) for rows in samples]
    result["least_sd"] = [least_sd(**component) for component in components]
    return result


def as_hyperbolic(df: Any, loc: Any, dispersion: Any, skew: Any) -> Record:
    """Write skew t laws as hyperbolic laws of the least concentration, where psi is below 0.001."""
    df = np.asarray(df, float)
    c = df / LEAST_CONCENTRATION
    return {
        "index": -df / 2,
        "concentration": np.full_like(df, LEAST_CONCENTRATION),
        "loc": np.asarray(loc, float),
        "dispersion": c[..., None, None] * np.asarray(dispersion),
        "skew": c[..., None] * np.asarray(skew),
    }


def least_sd(df: Any, loc: Any, dispersion: Any, skew: Any, draws: int = 100_000) -> Record:
    """Return the Cramer-Rao bounds on the sds of unbiased estimates of one skew t component.

    The Fisher information of a row is the mean outer product of its score, which is the gradient
    of its log density. The mean is over simulated rows, and the gradient is a central difference.
    """
    truth = {"df": [df], "loc": [loc], "dispersion": [dispersion], "skew": [skew]}
    rows = data.t_sample(truth, np.zeros(draws, int), seed=0)

    def log_density(x: np.ndarray) -> np.ndarray:
        law = as_hyperbolic(x[0], x[1:3], [[x[5], x[6]], [x[6], x[7]]], x[3:5])
        return log_densities(sb.GeneralizedHyperbolic, law, rows)[:, 0]

    centre, step = np.r_[df, loc, skew, dispersion[np.tril_indices(2)]], 1e-4
    scores = np.array(
        [(log_density(centre + h) - log_density(centre - h)) / (2 * step) for h in step * np.eye(8)]
    )
    sd = np.sqrt(np.linalg.inv(scores @ scores.T / draws).diagonal() / ROWS).tolist()
    return {"chi": sd[0], "lambda": sd[0] / 2, "mu": sd[1], "alpha": sd[3], "Sigma": sd[5]}


def in_papers_terms(component: Record, source: str) -> Record:
    """Write a component with c W in place of W, which leaves its law as it is.

    Table 1 takes the c that gives the dispersion a determinant of 1. Table 2 takes the c that
    makes chi = -2 lambda, which exists only if lambda < 0. We make E[1 / W] = 1 instead. That is
    the same c in a skew t, and it exists for every component.
    """
    index, omega = component["index"], component["concentration"]
    loc, dispersion, skew = (np.array(component[name]) for name in ("loc", "dispersion", "skew"))
    if source == "normal":
        c = np.sqrt(np.linalg.det(dispersion))
    else:
        c = kve(index - 1, omega) / kve(index, omega)
    mean, square = kve(index + np.array([1, 2]), omega) / kve(index, omega)
    return {
        "mu": loc,
        "alpha": skew / c,
        "Delta" if source == "normal" else "Sigma": dispersion / c,
        "psi": omega / c,
        "chi": omega * c,
        "lambda": index,
        "mean": loc + mean * skew,
        "variance": mean * dispersion + (square - mean**2) * np.outer(skew, skew),
    }


def _first_entries(fits: list[Record], source: str) -> list[dict[str, np.ndarray]]:
    """For each component, the first entry of each parameter in every fit."""
    pairs = []
    for params in (each["params"] for each in fits):
        pair = [in_papers_terms({p: v[k] for p, v in params.items()}, source) for k in range(2)]
        pairs.append(sorted(pair, key=lambda component: -component["mean"].sum()))
    return [
        {name: np.array([np.ravel(pair[k][name])[0] for pair in pairs]) for name in pairs[0][k]}
        for k in range(2)
    ]


def _true_moments(source: str, k: int) -> dict[str, float]:
    """The mean and variance of the first column of one simulated component."""
    loc, skew, spread = (
        np.ravel(SIMULATED[source][name][k])[0] for name in ("loc", "skew", "dispersion")
    )
    mean, variance = 1.0, 0.0
    if source == "skew_t":
        half = SIMULATED[source]["df"][k] / 2
        mean, variance = invgamma.stats(half, scale=half)
    return {"mean": loc + mean * skew, "variance": mean * spread + variance * skew**2}


def _middle(values: np.ndarray) -> str:
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    return f"{median:z.2f} ({low:z.2f} to {high:z.2f})"


def write_simulation(source: str, result: Record) -> list[str]:
    fits, rows = result["default"], []
    for k, ours in enumerate(_first_entries(fits, source)):
        for name, (truth, mean, sd) in PUBLISHED[source][k].items():
            rows.append([f"{name} {k + 1}", truth, f"{mean:.2f} ± {sd:g}", _middle(ours[name])])
        for name, truth in _true_moments(source, k).items():
            rows.append([f"{name} {k + 1}", f"{truth:.2f}", "", _middle(ours[name])])
    choices = zip(fits, result["other_sizes"], strict=False)
    chosen = [best_by_bic([two, *others])["n_components"] for two, others in choices]
    return [
        f"There are {len(fits)} samples, as in the paper. Each has two components of {ROWS} rows. "
        f"We classify every row rightly in {sum(each['wrong'] == 0 for each in fits)} samples, and "
        f"the paper does so in all. {endings(fits)}",
        table(["", "True", "Published mean ± sd", "Our median (quartiles)"], rows),
        *(_why_normal(result) if source == "normal" else _why_skew_t(result)),
        f"**Cut:** we choose K from 1 to 5 in only {len(chosen)} samples, where the paper does so "
        f"in all. BIC chooses K = 2 in {chosen.count(2)} of them.",
    ]


def _gains(fits: list[Record], others: list[Record]) -> np.ndarray:
    pairs = zip(fits, others, strict=True)
    return np.array([ours["log_likelihood"] - other["log_likelihood"] for ours, other in pairs])


def _why_normal(result: Record) -> list[str]:
    gains = _gains(result["default"], result["normal"])
    pairs = zip(result["normal"], result["default"], strict=True)
    simpler = sum(normal["bic"] < hyperbolic["bic"] for normal, hyperbolic in pairs)
    return [
        "Delta is the dispersion scaled to a determinant of 1. The paper gives only that, so we "
        "simulate with the dispersion of its Table 2. We leave out psi, chi and lambda. They have "
        "no true values, since the family can approach a normal law in many ways.",
        "**Why do our estimates scatter more?** Normal data do not fix these parameters. When W "
        "hardly varies, W alpha can stand in for the location, and for one direction of the noise. "
        "So the likelihood has a long and nearly flat ridge. We follow it to the top, while the "
        "paper runs plain EM from one start. The top is on average only "
        f"{gains.mean():.1f} above the normal mixture's log-likelihood. BIC prefers the normal "
        f"mixture in {simpler} of the {len(gains)} samples.",
    ]


def _why_skew_t(result: Record) -> list[str]:
    gains, rows, below = _gains(result["default"], result["truth"]), [], 0
    for k, ours in enumerate(_first_entries(result["limit"], "skew_t")):
        for name in ("mu", "alpha", "Sigma", "chi", "lambda"):
            published, least = PUBLISHED["skew_t"][k][name][2], result["least_sd"][k][name]
            below += published < least
            spreads = (f"{sd:.2f}" for sd in (published, least, ours[name].std(ddof=1)))
            rows.append([f"{name} {k + 1}", *spreads, _middle(ours[name])])
    header = ["", "Published sd", "Least possible sd", "Our sd, psi held near 0"]
    return [
        "A skew t has psi = 0 and chi = -2 lambda, which is its degrees of freedom. To compare "
        "parameters, we scale W so that the mean of 1/W is 1, as it is in a skew t.",
        "**Why are our estimates further from the truth?** It is not a failed search. Our "
        f"log-likelihood is above that of the true parameters in {np.sum(gains > 0)} of the "
        f"{len(gains)} samples, by {gains.mean():.1f} on average. Theory expects a maximum to gain "
        f"half the number of parameters, which is {result['default'][0]['n_params'] / 2:g}. The "
        "fitted means and variances are close to the truth too.",
        f"The cause is that {ROWS} rows say little about the law of W. The *Cramér-Rao bound* "
        "measures this. It is the least sd that an unbiased estimate can have. We computed it for "
        "the easiest case, in which the classes are known and psi is known to be 0. We also fitted "
        "every sample again, from the true parameters and with psi held near 0. The paper may have "
        "done so too, since it says that lambda is constrained to -chi / 2.",
        table([*header, "Our median (quartiles)"], rows),
        f"The published sd is below the bound in {below} of these {len(rows)} rows. For chi 2, the "
        f"bound is {result['least_sd'][1]['chi'] / PUBLISHED['skew_t'][1]['chi'][2]:.0f} times "
        "the published sd. An estimate that follows the data cannot be so steady. The likely cause "
        "is that the paper's EM stopped near its starting values, which it does not give.",
    ]


def run_crabs() -> Record:
    crabs = sb.datasets.load("crabs")
    rows, classes = crabs.drop(columns=["sp", "sex"]), crabs["sp"] + crabs["sex"]
    shared = {"family": "hyperbolic", "structure": "EEE", "max_iter": CRABS_MAX_ITER}
    return {
        "default": fit(rows, 4, classes, **shared),
        "from_classes": fit(rows, 4, classes, init=classes.factorize()[0], **shared),
        "hyperbolic VVV": [fit(rows, k, classes, family="hyperbolic") for k in range(1, 10)],
        "normal VVV": [fit(rows, k, classes, family="normal") for k in range(1, 10)],
        "normal EEE": [
            fit(rows, k, classes, family="normal", structure="EEE") for k in range(1, 10)
        ],
    }


def write_crabs(result: Record) -> list[str]:
    default, informed = result["default"], result["from_classes"]
    fits = {"The default search": default, "`init=` the true classes": informed}
    rows = [[name, f"{f['ari']:.3f}", f["wrong"], figure(f)] for name, f in fits.items()]
    published = {
        "hyperbolic VVV": "K = 2, ARI 0.50",
        "normal VVV": "K = 4, ARI 0.82 by emEM; K = 2, ARI 0.03 by mclust",
        "normal EEE": "K = 7, ARI 0.53",
    }
    choices = []
    for model, theirs in published.items():
        best = best_by_bic(result[model])
        ours = f"K = {best['n_components']}, ARI {best['ari']:.2f}"
        choices.append([model, theirs, ours, figure(best, "bic", 1)])
    header = ["Hyperbolic, EEE, K = 4", "ARI", "Misclassified", "Log-likelihood"]
    return [
        "The data are five measurements of 200 crabs, in four classes of colour and sex. EEE and "
        "VVV are [structures](models.md#dispersion-structures): one dispersion for all components, "
        "or one for each.",
        table(header, [["Published", "0.82", 15, ""], *rows]),
        f"This model climbs slowly, so both fits have `max_iter={CRABS_MAX_ITER}`. "
        "The paper prints no log-likelihood. We start from the true classes only to check the "
        "search. The default's log-likelihood is "
        f"{beside(default['log_likelihood'], informed['log_likelihood'])} that run's. Its BIC is "
        f"{default['bic']:.1f}.",
        "The paper also lets BIC choose K from 1 to 9, and so do we.",
        table(["Model", "Published", "Ours", "Our BIC"], choices),
        "**Cut:** the paper reaches EEE by trying all 14 structures, with every K. We fit only the "
        "structures that it reports, and the hyperbolic EEE only with K = 4.",
    ]


def run_faithful() -> Record:
    rows = sb.datasets.load("faithful")
    return {f: [fit(rows, k, family=f) for k in (1, 2, 3)] for f in ("hyperbolic", "skew_t")}


def write_faithful(result: Record) -> list[str]:
    rows = [
        [
            FAMILIES[family],
            *(figure(each, "bic", 1) for each in fits),
            best_by_bic(fits)["n_components"],
            2,
            f"{fits[1]['log_likelihood']:.2f}",
        ]
        for family, fits in result.items()
    ]
    first, second = (fits[1] for fits in result.values())
    header = ["BIC", "K = 1", "K = 2", "K = 3", "Chosen", "Published", "Log-likelihood, K = 2"]
    return [
        "The paper's rival is a scale mixture of skew normals, for which we take the skew t.",
        table(header, rows),
        "In the paper the two classify alike. Ours, with K = 2, differ on "
        f"{agreement(first['labels'], second['labels'])['wrong']} of the 272 eruptions. The paper "
        "prefers the hyperbolic fit for its contours, and prints no likelihood. Our hyperbolic "
        f"log-likelihood is {beside(first['log_likelihood'], second['log_likelihood'])} the skew "
        f"t's, with {first['n_params'] - second['n_params']} more parameters.",
    ]


def _simulated(name: str, title: str, source: str) -> Experiment:
    return Experiment(
        name, title, partial(run_simulation, source), partial(write_simulation, source)
    )


PAPER = Paper(
    "browne2015",
    "Browne and McNicholas (2015)",
    "*A mixture of generalized hyperbolic distributions.* The simulations use the paper's letters. "
    r"A row is $\mu + W\alpha + \sqrt{W}\Sigma^{1/2}Z$, where $Z$ is standard normal. The scale "
    r"$W$ is generalized inverse Gaussian, with the parameters $\psi$, $\chi$ and $\lambda$. "
    "For a vector or a matrix, the tables show the first entry. The number after a name is the "
    "component. The rows `mean` and `variance` describe the fitted law of the first column.",
    (
        _simulated("normal-limit", "Table 1: normal data", "normal"),
        _simulated("skew-t-limit", "Table 2: skew t data", "skew_t"),
        Experiment("crabs", "Tables 3 to 5: crabs", run_crabs, write_crabs),
        Experiment("faithful", "Old Faithful", run_faithful, write_faithful),
    ),
)

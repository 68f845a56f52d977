"""Browne and McNicholas (2015): the two simulations, crabs and Old Faithful."""

from functools import partial

import numpy as np
from scipy.stats import geninvgauss

import ssg_bayes as sb
from reproduction import data
from reproduction.experiment import Experiment, Paper, Record
from reproduction.fitting import agreement, best_by_bic, fit
from reproduction.markdown import FAMILIES, beside, endings, figure, numbers, table

REPLICATES = 10
SELECTIONS = 2  # of those samples, how many also choose K
_SHAPES = {"loc": [[3, 3], [-3, -3]], "dispersion": [[[1, -0.75], [-0.75, 1]]] * 2}
SIMULATED = {
    "normal": {**_SHAPES, "skew": [[0, 0], [0, 0]]},
    "skew_t": {**_SHAPES, "skew": [[2, -2], [-1, 1]], "df": [8, 20]},
}
# For each parameter: the truth and the published mean of component 1, then of component 2.
PUBLISHED = {
    "normal": {
        "mu": ([3, 3], [2.91, 2.97], [-3, -3], [-2.40, -3.42]),
        "alpha": ([0, 0], [-0.03, 0.16], [0, 0], [-0.26, 0.14]),
        "Delta": (
            [1.51, -1.13, 1.51],
            [1.51, -1.13, 1.52],
            [1.51, -1.13, 1.51],
            [1.54, -1.18, 1.56],
        ),
        "psi": (None, 0, None, 0),
        "chi": (None, 70.3, None, 69.1),
        "lambda": (None, -119.8, None, -120.5),
        "mean": ([3, 3], None, [-3, -3], None),
        "covariance": ([1, -0.75, 1], None, [1, -0.75, 1], None),
    },
    "skew_t": {
        "mu": ([3, 3], [2.95, 3.04], [-3, -3], [-2.89, -3.11]),
        "alpha": ([2, -2], [2.05, -2.06], [-1, 1], [-1.30, 1.36]),
        "Sigma": ([1, -0.75, 1], [0.99, -0.74, 0.98], [1, -0.75, 1], [1.01, -0.76, 1.01]),
        "psi": (0, 0, 0, 0),
        "chi": (8, 8.24, 20, 21.02),
        "lambda": (-4, -4.12, -10, -10.51),
        "mean": ([3 + 8 / 3, 3 - 8 / 3], None, [-3 - 10 / 9, -3 + 10 / 9], None),
        "covariance": ([4.889, -4.556, 4.889], None, [1.265, -0.988, 1.265], None),
    },
}


def run_simulation(source: str) -> list[list[Record]]:
    """Return each sample's fits, of which the first has two components."""
    classes, samples = np.repeat([0, 1], 250), []
    for seed in range(REPLICATES):
        rows = data.t_sample(SIMULATED[source], classes, seed)
        sizes = (2, 1, 3) if seed < SELECTIONS else (2,)
        samples.append([fit(rows, k, classes, family="hyperbolic") for k in sizes])
    return samples


def in_papers_terms(component: Record, source: str) -> Record:
    """Write a component with c W in place of W, which leaves its law as it is.

    Table 1 takes the c that gives the dispersion a determinant of 1. Table 2 takes the c that
    makes chi = -2 lambda, as in a skew t; with lambda >= 0 there is none, and NaN results.
    """
    index, omega = component["index"], component["concentration"]
    loc, dispersion, skew = (np.array(component[name]) for name in ("loc", "dispersion", "skew"))
    if source == "normal":
        c = np.sqrt(np.linalg.det(dispersion))
    else:
        c = -2 * index / omega if index < 0 else np.nan
    mean, variance = geninvgauss.stats(index, omega)
    return {
        "mu": loc,
        "alpha": skew / c,
        "Delta" if source == "normal" else "Sigma": dispersion / c,
        "psi": omega / c,
        "chi": omega * c,
        "lambda": index,
        "mean": loc + mean * skew,
        "covariance": mean * dispersion + variance * np.outer(skew, skew),
    }


def write_simulation(source: str, samples: list[list[Record]]) -> list[str]:
    pairs, fits = [], [each[0] for each in samples]
    for params in (each["params"] for each in fits):
        pair = [in_papers_terms({p: v[k] for p, v in params.items()}, source) for k in range(2)]
        pairs.append(sorted(pair, key=lambda component: -component["mean"].sum()))
    rows = []
    for k in range(2):
        for name, printed in PUBLISHED[source].items():
            ours = np.array([pair[k][name] for pair in pairs])
            ours = ours[np.isfinite(ours).reshape(len(ours), -1).all(1)]
            given = ("" if x is None else numbers(x) for x in printed[2 * k : 2 * k + 2])
            summary = (
                [ours.mean(0), np.median(ours, 0), ours.std(0, ddof=1)] if ours[1:].size else []
            )
            rows.append([f"{name} {k + 1}", *given, *(list(map(numbers, summary)) or ["-"] * 3)])
    chosen = [best_by_bic(each)["n_components"] for each in samples if len(each) > 1]
    positive = sum(component["lambda"] >= 0 for pair in pairs for component in pair)
    remarks = {
        "normal": "Delta is the dispersion scaled to a determinant of 1. The paper gives only "
        "that, so we simulate with the dispersion of Table 2. A normal law is a limit of the "
        "family that can be approached in many ways, so psi, chi and lambda have no true values. "
        "Our lambda is kept within -50 and 50, so it cannot reach the published one. Nor do "
        "normal data fix mu, alpha and Delta: when W hardly varies, W alpha can stand in for the "
        "location and for one direction of the noise. Our search follows that ridge as far as the "
        "likelihood rises, while the paper runs plain EM from one k-means start.",
        "skew_t": "We scale W so that chi = -2 lambda, as the paper does. That needs a negative "
        f"lambda, so alpha, Sigma, psi and chi leave out {positive} of our {2 * len(pairs)} "
        "components, which have none.",
    }
    return [
        f"Two components of 250 rows. **Cuts:** {len(fits)} samples, where the paper has 100; and "
        f"K is chosen from 1 to 3 in {len(chosen)} of them, where the paper tries 1 to 5 in all. "
        f"BIC chooses K = 2 in {chosen.count(2)} of the {len(chosen)}, and two components classify "
        f"without error in {sum(each['wrong'] == 0 for each in fits)} of the {len(fits)}. The "
        f"paper has both in every sample. {endings(fits)}",
        table(["", "True", "Published mean", "Our mean", "Our median", "Our sd"], rows),
        f"{remarks[source]} The rows `mean` and `covariance` are the moments of the fitted law, "
        "which the data fix far better than its parameters.",
    ]


def run_crabs() -> Record:
    crabs = sb.datasets.load("crabs")
    rows, classes = crabs.drop(columns=["sp", "sex"]), crabs["sp"] + crabs["sex"]
    shared = {"family": "hyperbolic", "structure": "EEE"}
    return {
        "default": fit(rows, 4, classes, **shared),
        "from_classes": fit(rows, 4, classes, init=classes.factorize()[0], **shared),
        "hyperbolic VVV": [fit(rows, k, classes, family="hyperbolic") for k in range(1, 5)],
        "normal VVV": [fit(rows, k, classes, family="normal") for k in range(1, 10)],
        "normal EEE": [
            fit(rows, k, classes, family="normal", structure="EEE") for k in range(1, 10)
        ],
    }


def write_crabs(result: Record) -> list[str]:
    default, informed = result["default"], result["from_classes"]
    fits = {"Default": default, "`init=` the true classes": informed}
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
        choices.append([model, f"1 to {len(result[model])}", theirs, ours, figure(best, "bic", 1)])
    header = ["Hyperbolic, EEE, K = 4", "ARI", "Misclassified", "Log-likelihood"]
    return [
        "Five measurements of 200 crabs, in four classes of colour and sex.",
        table(header, [["Published", "0.82", 15, ""], *rows]),
        "The paper prints no log-likelihood. The start from the true classes is a check on the "
        "search, not a clustering: the default is "
        f"{beside(default['log_likelihood'], informed['log_likelihood'])} it. The default's BIC is "
        f"{default['bic']:.1f}.",
        table(["Chosen by BIC", "Our range of K", "Published", "Ours", "Our BIC"], choices),
        "**Cuts:** the paper tries K from 1 to 9 throughout, and reaches EEE by trying all 14 "
        "structures. We fit only the structures that it reports.",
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
    "*A mixture of generalized hyperbolic distributions.* The simulations use the paper's letters: "
    "a row is mu + W alpha + sqrt(W) times normal noise, and W is generalized inverse Gaussian "
    "with parameters psi, chi and lambda.",
    (
        _simulated("normal-limit", "Table 1: normal data", "normal"),
        _simulated("skew-t-limit", "Table 2: skew t data", "skew_t"),
        Experiment("crabs", "Tables 3 to 5: crabs", run_crabs, write_crabs),
        Experiment("faithful", "Old Faithful", run_faithful, write_faithful),
    ),
)

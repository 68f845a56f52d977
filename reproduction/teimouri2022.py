"""Teimouri (2022): Tables 1 to 4, the simulation and the choice of K."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import ssg_bayes as sb
from reproduction import data
from reproduction.experiment import Experiment, Paper, Record
from reproduction.fitting import at_parameters, best_by_bic, fit
from reproduction.markdown import beside, endings, figure, numbers, table

ALPHAS = (0.5, 0.8, 1.2, 1.5, 1.8, 1.9, 1.95)
TAILS = {
    2: (0.5134, 0.4375, 0.3236, 0.2219, 0.0973, 0.0497, 0.0250),
    5: (0.4331, 0.3193, 0.1821, 0.0962, 0.0305, 0.0138, 0.0065),
    10: (0.3777, 0.2485, 0.1181, 0.0537, 0.0147, 0.0064, 0.0029),
    20: (0.3276, 0.1919, 0.0769, 0.0307, 0.0075, 0.0031, 0.0014),
    100: (0.2312, 0.1035, 0.0287, 0.0088, 0.0016, 0.0006, 0.0002),
}
SIMULATED = {
    "weights": [0.25, 0.75],
    "alpha": [1.5, 1.5],
    "loc": [[1, 1], [-2, -2]],
    "dispersion": [[[1, -0.5], [-0.5, 1]], [[1, 0.5], [0.5, 1]]],
    "skew": [[5, 1], [1, 5]],
}
REPLICATES = 20
METHODS: dict[str, Record] = {
    "default": {},
    "stochastic": {"method": "stochastic", "init": "paper"},
}
STOCHASTIC = '`method="stochastic", init="paper"`'
RIVALS: dict[str, Record] = {
    "hyperbolic": {"family": "hyperbolic"},
    "skew t, q = 1": {"family": "skew_t"},
    "skew t, q = 2": {"family": "skew_t", "skew_dim": 2},
}


class Published(NamedTuple):
    params: dict[str, Any]
    bic_of_three: float
    models: dict[str, tuple[float, float, float]]  # log-likelihood, BIC and ARI


PUBLISHED = {
    "ais": Published(
        {
            "weights": [0.5618, 0.4381],
            "alpha": [1.9107, 1.8339],
            "loc": [[20.0677, 17.5199], [21.6692, 6.1725]],
            "dispersion": [
                [[3.8942, 8.1765], [8.1765, 29.1498]],
                [[2.2131, 0.2775], [0.2775, 0.6429]],
            ],
            "skew": [[2.7526, -0.3037], [2.1779, 2.6984]],
        },
        2270.571,
        {
            "SSG": (-1069.756, 2231.388, 0.775),
            "hyperbolic": (-495.117, 1091.092, 0.757),
            "skew t, q = 1": (-1068.559, 2227.359, 0.828),
            "skew t, q = 2": (-1068.495, 2248.464, 0.828),
            "skew t, q = 3": (-1070.156, 2273.019, 0.847),
        },
    ),
    "bankruptcy": Published(
        {
            "weights": [0.5535, 0.4465],
            "alpha": [1.5062, 1.8791],
            "loc": [[-3.6490, -0.0851], [40.6359, 19.0428]],
            "dispersion": [
                [[1427.0715, -155.3561], [-155.3561, 180.9917]],
                [[213.9383, 9.2565], [9.2565, 74.6393]],
            ],
            "skew": [[-41.4378, -21.7507], [-3.6664, -1.9641]],
        },
        1402.644,
        {
            "SSG": (-638.259, 1334.192, 0.823),
            "hyperbolic": (-99.188, 277.979, 0.052),
            "skew t, q = 1": (-627.281, 1325.788, 0.397),
            "skew t, q = 2": (-622.445, 1332.874, 0.197),
            "skew t, q = 3": (-625.506, 1355.754, 0.197),
        },
    ),
}


def run_tails() -> list[list[float]]:
    with jax.enable_x64(True):
        cdf = jax.jit(lambda alpha, p: sb.PositiveStable(alpha).cdf(p))
        return (1 - cdf(np.array(ALPHAS), np.array(list(TAILS), float)[:, None])).tolist()


def write_tails(ours: list[list[float]]) -> list[str]:
    gaps = np.array(ours) - list(TAILS.values())
    rows = []
    for (p, printed), computed in zip(TAILS.items(), ours, strict=True):
        rows.append([p, "published", *(f"{value:.4f}" for value in printed)])
        rows.append(["", "ours", *(f"{value:.5f}" for value in computed)])
    return [
        "Pr(P > p), from `PositiveStable(alpha).cdf`.",
        table(["p", "alpha", *ALPHAS], rows),
        f"The largest difference is {np.abs(gaps).max():.6f}. Cutting ours off after four "
        f"decimals, without rounding, gives {np.sum((gaps >= 0) & (gaps < 1e-4))} of the "
        f"{gaps.size} published values.",
    ]


def run_simulation() -> Record:
    methods = {**METHODS, "auto": {"method": "stochastic"}}
    result: Record = {name: [] for name in ("truth", *methods)}
    for seed in range(REPLICATES):
        rows, classes = data.ssg_sample(SIMULATED, 400, seed)
        result["truth"].append(at_parameters(sb.SkewSubGaussian, SIMULATED, rows, classes))
        for name, options in methods.items():
            result[name].append(fit(rows, 2, classes, **options))
    return result


def write_simulation(result: Record) -> list[str]:
    rows = [["Published", "0.896", "0.053", "", "3,170"]]
    names = {
        "stochastic": STOCHASTIC,
        "auto": '`method="stochastic"`',
        "default": "Default",
        "truth": "The true parameters",
    }
    for name, label in names.items():
        ari = [each["ari"] for each in result[name]]
        seconds = [each["cpu"] for each in result[name] if "cpu" in each]
        spread = (f"{value:.3f}" for value in (np.mean(ari), np.std(ari, ddof=1), min(ari)))
        rows.append([label, *spread, f"{np.median(seconds):.1f}" if seconds else ""])
    n = len(result["truth"])
    lost = {
        name: sum(each["ari"] < 0.7 for each in result[name]) for name in ("stochastic", "auto")
    }
    return [
        f"Two components and 400 rows, in {n} samples; the paper has 20. The stochastic method is "
        'the paper\'s algorithm, and `init="paper"` is [our reading of its start]'
        "(coming-from-r.md#the-stochastic-em). Our seconds are the median CPU time.",
        table(["", "Mean ARI", "Standard deviation", "Least", "Seconds a fit"], rows),
        f"The published mean has a standard error of {0.0528 / np.sqrt(20):.3f}. "
        f"The stochastic method ends with an ARI below 0.7 in {lost['stochastic']} samples from "
        f"the paper's start, and in {lost['auto']} from its default start. Only the start differs "
        "between those two rows. "
        + endings(result["default"] + result["stochastic"] + result["auto"]),
    ]


def run_data(name: str) -> Record:
    frame = data.bankruptcy() if name == "bankruptcy" else sb.datasets.load(name)
    classes, rows, printed = frame.iloc[:, 0], frame.iloc[:, 1:], PUBLISHED[name].params
    return {
        "n": len(rows),
        "log_scale": float(len(rows) * np.log(rows.std()).sum()),
        "printed": at_parameters(sb.SkewSubGaussian, printed, rows, classes),
        "climbed": fit(rows, 2, classes, init=printed),
        "rivals": {model: fit(rows, 2, classes, **options) for model, options in RIVALS.items()},
        **{
            method: [fit(rows, k, classes, **options) for k in (2, 3)]
            for method, options in METHODS.items()
        },
    }


def write_data(name: str, result: Record) -> list[str]:
    published = PUBLISHED[name]
    return [
        *_estimates(published, result),
        *_choice_of_k(published, result),
        *_comparison(published, result),
    ]


def _estimates(published: Published, result: Record) -> list[str]:
    default, printed, climbed = result["default"][0], result["printed"], result["climbed"]
    fits = [result["stochastic"][0], climbed, default]
    height, _, ari = published.models["SSG"]
    rows: list[list[Any]] = [
        ["log-likelihood", f"{height:.2f}", *map(figure, fits)],
        ["ARI", ari, *(f"{each['ari']:.3f}" for each in fits)],
    ]
    columns = [published.params, *(_like(each["params"], published.params) for each in fits)]
    for k in range(2):
        rows += [[f"{p} {k + 1}", *(numbers(c[p][k]) for c in columns)] for p in published.params]
    gain = climbed["log_likelihood"] - printed["log_likelihood"]
    text = (
        f"At the published parameters the exact log-likelihood is {printed['log_likelihood']:.2f}, "
        f"which is {beside(printed['log_likelihood'], height)} the printed one, and the ARI is "
        f"{printed['ari']:.3f}. The paper approximates the density by a series and by Monte Carlo. "
        f"Climbing from its estimate gains {gain:.2f}: the stochastic algorithm stops when its "
        "trace is flat, which need not be at a maximum."
    )
    if default["log_likelihood"] > climbed["log_likelihood"] + 0.1 and default["ari"] < ari - 0.1:
        text += (
            " **The published clustering is not the mode of highest likelihood.** The default "
            f"search finds one that is {default['log_likelihood'] - climbed['log_likelihood']:.2f} "
            f"higher still and agrees less with the classes, at an ARI of {default['ari']:.3f}."
        )
    header = ["", "Published", STOCHASTIC, "`init=` the published", "Default"]
    return [table(header, rows), text]


def _like(params: Record, reference: Record) -> Record:
    """Number two components as the reference does, going by where their bulk lies."""
    ours, theirs = (np.add(each["loc"], each["skew"]) for each in (params, reference))
    swap = np.square(ours[::-1] - theirs).sum() < np.square(ours - theirs).sum()
    return {name: values[::-1] if swap else values for name, values in params.items()}


def _choice_of_k(published: Published, result: Record) -> list[str]:
    height, bic, _ = published.models["SSG"]
    rows: list[list[Any]] = [["Published", f"{bic:.1f}", f"{published.bic_of_three:.1f}", 2]]
    for method, label in (("stochastic", STOCHASTIC), ("default", "Default")):
        fits = result[method]
        cells = (figure(each, "bic", 1) for each in fits)
        rows.append([label, *cells, best_by_bic(fits)["n_components"]])
    return [
        table(["Choice of K", "BIC, K = 2", "BIC, K = 3", "Chosen"], rows),
        f"Two components have {result['default'][0]['n_params']} parameters. The published BIC and "
        f"log-likelihood imply {(bic + 2 * height) / np.log(result['n']):.1f}.",
    ]


def _comparison(published: Published, result: Record) -> list[str]:
    fits, rows = {"SSG": result["default"][0], **result["rivals"]}, []
    for model, (height, bic, ari) in published.models.items():
        ours = fits.get(model)
        cells = [figure(ours), f"{ours['bic']:.1f}", f"{ours['ari']:.3f}"] if ours else ["-"] * 3
        rows.append([model, f"{height:.2f}", cells[0], f"{bic:.1f}", cells[1], ari, cells[2]])
    converted = published.models["hyperbolic"][0] - result["log_scale"]
    header = ["Table 4", "Published log-likelihood", "Ours", "Published BIC", "Ours"]
    return [
        table([*header, "Published ARI", "Ours"], rows),
        "The published hyperbolic row is on another scale. If its columns were divided by their "
        f"standard deviations, it is {converted:.2f} in the data's units, and ours is "
        f"{beside(fits['hyperbolic']['log_likelihood'], converted)} that. We do not fit q = 3, "
        "since `skew_dim` is at most the number of columns.",
    ]


def _on_data(name: str, title: str) -> Experiment:
    return Experiment(name, title, partial(run_data, name), partial(write_data, name))


PAPER = Paper(
    "teimouri2022",
    "Teimouri (2022)",
    "*Finite mixture of skewed sub-Gaussian stable distributions.*",
    (
        Experiment("tails", "Table 1: the positive stable tail", run_tails, write_tails),
        Experiment("ssg-simulation", "The simulation", run_simulation, write_simulation),
        _on_data("ais", "Tables 2 and 4: the AIS athletes"),
        _on_data("bankruptcy", "Tables 3 and 4: bankruptcy"),
    ),
)

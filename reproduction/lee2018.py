"""Lee and McLachlan (2018): the iris and geyser examples of EMMIXcskew."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

import ssg_bayes as sb
from reproduction.experiment import Experiment, Paper, Record
from reproduction.fitting import at_parameters, best_by_bic, estimate, fit
from reproduction.markdown import beside, figure, numbers, table

VERSICOLOR: Record = {
    "weights": [1.0],
    "df": [87.47343],
    "loc": [[3.415878, 4.886890]],
    "dispersion": [[[0.006138577, -0.007283746], [-0.007283746, 0.020649780]]],
    "skew": [[[-0.4901844, -0.37242352], [-0.9067630, 0.03643873]]],
}
VERSICOLOR_LOG_LIKELIHOOD = -32.30904
# fmt: off
IRIS: Record = {
    "weights": [0.3333333, 0.3314382, 0.3352285],
    "df": [51.74962, 185.8696, 127.0018],
    "loc": [
        [4.8679805, 3.2808574, 1.4284854, 0.1343135],
        [6.345495, 3.066433, 4.474566, 1.317947],
        [5.888911, 2.808218, 5.037776, 2.072857],
    ],
    "dispersion": [
        [[0.044315512, 0.062560935, -0.001555865, -0.000905559],
         [0.062560935, 0.113034980, -0.005108049, -0.002081314],
         [-0.001555865, -0.005108049, 0.004406555, -0.000174070],
         [-0.000905559, -0.002081314, -0.000174070, 0.001452066]],
        [[0.09082837, 0.025318534, 0.026025963, 0.019138368],
         [0.025318534, 0.017247010, 0.006095164, 0.013002944],
         [0.026025963, 0.006095164, 0.018280168, 0.007674967],
         [0.019138368, 0.013002944, 0.007674967, 0.013629673]],
        [[0.21074014, 0.09797725, 0.14126357, 0.08172475],
         [0.09797725, 0.06086965, 0.07169831, 0.04819943],
         [0.14126357, 0.07169831, 0.11362605, 0.07220769],
         [0.08172475, 0.04819943, 0.07220769, 0.06428646]],
    ],
    "skew": [
        [[0.31881607, -0.27858936, 0.007451725, 0.12347998],
         [0.07624950, -0.11956707, 0.069916385, 0.16058854],
         [-0.04518459, -0.15517472, 0.171888937, 0.07288276],
         [0.01427354, -0.01726205, 0.004160663, 0.14294473]],
        [[-0.26796239, 0.08370167, -0.5825564, 0.25394904],
         [0.15322068, -0.23231167, -0.3423376, 0.04590616],
         [0.05281789, 0.22558561, -0.6678741, 0.11566868],
         [0.12572280, 0.08299180, -0.2042711, 0.00693709]],
        [[0.136604953, -0.13416227, 0.51626696, 0.3693572],
         [-0.017316931, 0.14984453, -0.15684980, 0.2290862],
         [-0.219815729, 0.03858686, 0.53215188, 0.3052493],
         [-0.006738985, 0.10835577, -0.04398362, -0.1216563]],
    ],
}
# fmt: on
IRIS_MAX_ITER = 5000
GEYSER_STARTS = {"moments": -1415.519, "transformation": -1345.042, "restricted": -1333.349}
GEYSER_BIC = (3166.708, 2963.828, 3013.451, 3069.532)


def run_versicolor() -> Record:
    iris = sb.datasets.load("iris")
    rows = iris.loc[iris["Species"] == "versicolor", ["Sepal.Width", "Petal.Length"]]
    return {
        "printed": at_parameters(sb.FundamentalSkewT, VERSICOLOR, rows),
        "default": fit(rows, 1, family="skew_t", skew_dim=2),
    }


def write_versicolor(result: Record) -> list[str]:
    ours = result["default"]
    columns = VERSICOLOR, ours["params"]
    rows = [
        ["log-likelihood", f"{VERSICOLOR_LOG_LIKELIHOOD:.3f}", figure(ours, digits=3)],
        ["BIC", "103.74", f"{ours['bic']:.2f}"],
        ["df", *(f"{each['df'][0]:,.1f}" for each in columns)],
        ["loc", *(numbers(each["loc"][0], 3) for each in columns)],
        ["dispersion", *(numbers(each["dispersion"][0], 4) for each in columns)],
        ["skew, by column", *(_columns(each["skew"][0]) for each in columns)],
    ]
    return [
        "One component with q = 2 is fitted to sepal width and petal length.",
        table(["", "Published", "Ours"], rows),
        f"At the published parameters our density gives {result['printed']['log_likelihood']:.3f}. "
        f"Our fit is {beside(ours['log_likelihood'], VERSICOLOR_LOG_LIKELIHOOD)} the published "
        "one, which had at most 100 EM iterations.",
    ]


def _columns(skew: list[list[float]]) -> str:
    """The order of the columns of a skew matrix means nothing, so sort them."""
    return ", ".join(numbers(column, 3) for column in sorted(zip(*skew, strict=True)))


def _iris() -> tuple[pd.DataFrame, int, pd.Series]:
    iris = sb.datasets.load("iris")
    return iris.drop(columns="Species"), 3, iris["Species"]


def run_iris() -> Record:
    rows, k, species = _iris()
    partition = KMeans(k, n_init=20, random_state=0).fit_predict(rows)
    model = {"family": "skew_t", "max_iter": IRIS_MAX_ITER}
    unrestricted = fit(rows, k, species, skew_dim="diagonal", init=partition, **model)
    return {
        "restricted": fit(rows, k, species, family="skew_t"),
        "unrestricted": unrestricted,
        "full": fit(rows, k, species, skew_dim=4, init=unrestricted["params"], **model),
        "printed": at_parameters(sb.FundamentalSkewT, IRIS, rows, species),
        "climbed": fit(rows, k, species, skew_dim=4, init=IRIS, **model),
        "search": fit(rows, k, species, skew_dim=4, **model),
    }


def write_iris(result: Record) -> list[str]:
    published = {
        "restricted": ("q = 1", "the default search", 56, "13"),
        "unrestricted": ("diagonal", "k-means", 3, "1,927"),
        "full": ("q = 4", "the diagonal fit", 1, "1,856"),
        "climbed": ("q = 4", "the published fit", "", ""),
        "search": ("q = 4", "the default search", "", ""),
    }
    rows = []
    for name, (model, start, wrong, seconds) in published.items():
        ours = result[name]
        rows.append(
            [model, start, wrong, ours["wrong"], figure(ours), seconds, f"{ours['cpu']:.0f}"]
        )
    header = ["Skew", "Our start", "Published errors", "Ours", "Our log-likelihood"]
    printed, climbed = result["printed"], result["climbed"]
    return [
        "Three components are fitted to all 150 flowers. An error is a misclassified flower. The "
        "second and third rows follow the paper's recipe, in which one fit starts the next. Its "
        f"package stops after at most 100 iterations, and we allow {IRIS_MAX_ITER:,}.",
        table([*header, "Published CPU seconds", "Ours"], rows),
        "The published errors are those of the paper's Table 2. Its text gives others.",
        "**Why do we make more errors?** The paper prints its q = 4 parameters, so we can test "
        f"them. At those parameters our code misclassifies {printed['wrong']} of the flowers, and "
        f"the log-likelihood is {printed['log_likelihood']:.2f}. That is not a maximum. Climbing "
        f"on from it gains {climbed['log_likelihood'] - printed['log_likelihood']:.1f}, and ends "
        f"with {climbed['wrong']} errors. The model has {climbed['n_params']} parameters for 150 "
        "rows, so it can fit the accidents of the sample. Stopping early can guard against that. "
        "The paper prints nothing by which to test its diagonal fit.",
        *_missed_maximum(result),
    ]


def _missed_maximum(result: Record) -> list[str]:
    best = max(result[name]["log_likelihood"] for name in ("full", "climbed"))
    if (short := best - result["search"]["log_likelihood"]) < 0.5:
        return []
    return [
        "The last row shows a weakness of our own. With q = 4, the default search ends "
        f"{short:.1f} below the best of these maxima. Such a model is slow, so it gets few starts. "
        "Fit a simpler skew first, as the paper does, and pass its `params` as `init`."
    ]


def run_geyser() -> Record:
    rows, model = sb.datasets.load("geyser"), {"family": "skew_t", "skew_dim": 2}
    return {
        "choice": [fit(rows, k, **model) for k in (1, 2, 3, 4)],
        "moments": fit(rows, 3, init="moments", n_init=1, **model),
        "transformation": fit(rows, 3, init="transformation", n_init=1, **model),
        "restricted": fit(rows, 3, init=estimate(rows, 3, family="skew_t"), n_init=1, **model),
        "ties": int(rows["duration"].isin([2, 4]).sum()),
    }


def write_geyser(result: Record) -> list[str]:
    fits, best = result["choice"], max(GEYSER_STARTS.values())
    default = fits[2]
    labels = ('`init="moments"`', '`init="transformation"`', "`init=` the default q = 1 fit")
    starts = [
        [label, f"{height:.2f}", figure(result[name])]
        for label, (name, height) in zip(labels, GEYSER_STARTS.items(), strict=True)
    ]
    choice = [
        ["Published", *(f"{bic:.1f}" for bic in GEYSER_BIC), np.argmin(GEYSER_BIC) + 1],
        ["Ours", *(figure(each, "bic", 1) for each in fits), best_by_bic(fits)["n_components"]],
    ]
    return [
        "The paper fits three components with q = 2, from each of three starts. It runs at most "
        "100 iterations. We run one start of each kind, with `n_init=1`, until it converges. A "
        "cell is the log-likelihood.",
        table(["Start", "Published", "Ours"], [*starts, ["Default", "", figure(default)]]),
        f"Our default is {beside(default['log_likelihood'], best)} the best published fit. Of the "
        f"299 durations, {result['ties']} are recorded as exactly 2 or 4 minutes. A component with "
        "a sharp edge can gain much from such ties. So a higher likelihood need not describe the "
        "geyser better.",
        "The paper then chooses K by BIC. Our row uses the default search.",
        table(["BIC", *(f"K = {each['n_components']}" for each in fits), "Chosen"], choice),
        "The published row uses the moments start, which is the poorest of its three. From its "
        "best start, K = 3 has a BIC of "
        f"{GEYSER_BIC[2] - 2 * (best - GEYSER_STARTS['moments']):.1f}. That would have beaten its "
        "K = 2. So the choice depends on how well each K is searched. For a fit on a bound, BIC is "
        "also only a rough guide.",
        *_spikes(fits),
    ]


def _spikes(fits: list[Record]) -> list[str]:
    """Point out the fits with a component narrower than the second to which durations are timed."""
    found = []
    for each in fits:
        loc, dispersion, skew = (np.array(each["params"][p]) for p in ("loc", "dispersion", "skew"))
        widths = np.sqrt(dispersion[:, 1, 1] + np.square(skew[:, 1]).sum(1))
        if widths[k := widths.argmin()] < 1 / 60:
            found.append(
                f"**Do not trust our K = {each['n_components']}.** One of its components has "
                f"shrunk onto the durations of {loc[k, 1]:.2f} minutes, with a scale of "
                f"{widths[k]:.0e}. The likelihood has no maximum there, so its BIC means nothing."
            )
    return found


PAPER = Paper(
    "lee2018",
    "Lee and McLachlan (2018)",
    'The examples of the R package EMMIXcskew. Every fit has `family="skew_t"`, and q is '
    "`skew_dim`.",
    (
        Experiment("versicolor", "Iris versicolor", run_versicolor, write_versicolor),
        Experiment("iris", "Iris, three species", run_iris, write_iris),
        Experiment("geyser", "The geyser", run_geyser, write_geyser),
    ),
)

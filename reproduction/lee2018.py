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
        ["df", *(numbers(each["df"][0], 1) for each in columns)],
        ["loc", *(numbers(each["loc"][0], 3) for each in columns)],
        ["dispersion", *(numbers(each["dispersion"][0], 4) for each in columns)],
        ["skew, by column", *(_columns(each["skew"][0]) for each in columns)],
    ]
    return [
        "One component with q = 2, on sepal width and petal length.",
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
    brief = {"family": "skew_t", "max_iter": 100}  # as in the paper
    unrestricted = fit(rows, k, species, skew_dim="diagonal", init=partition, **brief)
    return {
        "restricted": fit(rows, k, species, family="skew_t"),
        "unrestricted": unrestricted,
        "full": fit(rows, k, species, skew_dim=4, init=unrestricted["params"], **brief),
    }


def write_iris(result: Record) -> list[str]:
    published = {
        "restricted": ("q = 1", "defaults", 56, "13"),
        "unrestricted": ("diagonal", "`init=` k-means, `max_iter=100`", 3, "1,927"),
        "full": ("q = 4", "`init=` the diagonal fit, `max_iter=100`", 1, "1,856"),
    }
    rows = []
    for name, (model, options, wrong, seconds) in published.items():
        ours = result[name]
        times = f"{ours['cpu']:.0f}", f"{ours['wall']:.0f}"
        rows.append([model, options, wrong, ours["wrong"], figure(ours), seconds, *times])
    header = ["Skew", "Our options", "Published misclassified", "Ours", "Our log-likelihood"]
    return [
        "Three components on all 150 flowers. **Cut:** the default search is slow with four "
        "skewing variables, so those two fits follow the recipe of EMMIXcskew instead: the best of "
        "20 k-means partitions, at most 100 iterations, and the q = 4 fit from where the diagonal "
        "one ended. Wall times depend on what else the machine is doing.",
        table([*header, "Published CPU seconds", "Ours", "Our wall seconds"], rows),
        "The paper prints no log-likelihood here. Its counts are those of its Table 2 and its "
        f"cross-tabulations, from which its text differs. With {result['full']['n_params']} "
        "parameters for 150 rows, the q = 4 likelihood has many maxima, and the count depends on "
        "which one a run reaches and how far it climbs.",
    ]


def run_iris_search() -> Record:
    return fit(*_iris(), family="skew_t", skew_dim=4)


def write_iris_search(ours: Record) -> list[str]:
    rows = [[f"{mode['log_likelihood']:.2f}", mode["wrong"]] for mode in ours["modes"]]
    rows[0][0] = figure(ours)
    busy = " on a busy machine" if ours["wall"] > 1.2 * ours["cpu"] else ""
    return [
        f"With every default, the q = 4 fit takes {ours['cpu']:.0f} CPU seconds, where the paper "
        f"has 1,856 for one start, and {ours['wall']:.0f} wall seconds{busy}. It runs only when "
        "named: `python -m reproduction iris-search`.",
        table(["Maxima found", "Misclassified"], rows),
    ]


def run_geyser() -> Record:
    rows, model = sb.datasets.load("geyser"), {"family": "skew_t", "skew_dim": 2}
    brief = {"n_init": 1, "max_iter": 100, **model}  # as in the paper
    by_moments = [fit(rows, k, init="moments", **brief) for k in (1, 2, 3, 4)]
    return {
        "default": fit(rows, 3, **model),
        "choice": by_moments,
        "moments": by_moments[2],
        "transformation": fit(rows, 3, init="transformation", **brief),
        "restricted": fit(rows, 3, init=estimate(rows, 3, family="skew_t"), **brief),
        "ties": int(rows["duration"].isin([2, 4]).sum()),
    }


def write_geyser(result: Record) -> list[str]:
    default, fits, best = result["default"], result["choice"], max(GEYSER_STARTS.values())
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
        "The log-likelihood of three components with q = 2. Each published fit is one start, run "
        "for at most 100 iterations. So all of ours but the default have `n_init=1, max_iter=100`, "
        "though our iterations are accelerated and our starting partitions are our own.",
        table(["Start", "Published", "Ours"], [*starts, ["Default", "", figure(default)]]),
        f"Our default takes {default['cpu']:.0f} CPU seconds, and is "
        f"{beside(default['log_likelihood'], best)} the best published fit. Of the 299 durations, "
        f"{result['ties']} are recorded as exactly 2 or 4 minutes. A component with a sharp edge "
        "can gain much from such ties, so a higher likelihood need not describe the geyser better.",
        table(["BIC", *(f"K = {each['n_components']}" for each in fits), "Chosen"], choice),
        "Both rows use the moments start, which is the poorest of the paper's three at K = 3. Its "
        f"best fit there has a BIC of {GEYSER_BIC[2] - 2 * (best - GEYSER_STARTS['moments']):.1f}, "
        f"which would have beaten its K = 2. Our default has {default['bic']:.1f}.",
        *_spikes([default, *fits]),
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
        Experiment(
            "iris-search",
            "Iris, with the default search",
            run_iris_search,
            write_iris_search,
            only_by_name=True,
        ),
        Experiment("geyser", "The geyser", run_geyser, write_geyser),
    ),
)

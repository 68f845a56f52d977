"""Teimouri, Rezakhah and Mohammadpour (2017): the three examples."""

import numpy as np

import ssg_bayes as sb
from reproduction import data
from reproduction.experiment import Experiment, Paper, Record
from reproduction.fitting import fit
from reproduction.markdown import FAMILIES, endings, figure, leaders, listing, table

BANKNOTE_ARI = {
    "sub_gaussian": 0.721102,
    "t": 0.704122,
    "skew_t": 0.0,
    "normal": 0.704122,
    "skew_normal": 0.0,
    "hyperbolic": 0.7041185,
}
MODELS = tuple(BANKNOTE_ARI)
SHAPES = {
    "loc": [[0, 3], [3, 0], [-3, 0]],
    "dispersion": [[[2, 0.5], [0.5, 0.5]], [[1, 0], [0, 1]], [[2, -0.5], [-0.5, 0.5]]],
    "skew": np.zeros((3, 2)),
}
ALPHA = 1.5  # the paper gives none
REPLICATES = 10
SHIFTS = (0.12, 0.1, 0.07, 0.06, 0.045, 0.03, 0.025)
DAYS = 1247


def _fit_all(rows: np.ndarray, n_components: int, classes: np.ndarray) -> Record:
    return {family: fit(rows, n_components, classes, family=family) for family in MODELS}


def run_simulation() -> Record:
    stable = {"weights": [1 / 3] * 3, "alpha": [ALPHA] * 3, **SHAPES}
    result: Record = {"stable": [], "t": []}
    for seed in range(REPLICATES):
        rows, classes = data.ssg_sample(stable, 600, seed)
        result["stable"].append(_fit_all(rows, 3, classes))
        rows = data.t_sample({"df": [2, 4, 8], **SHAPES}, classes, REPLICATES + seed)
        result["t"].append(_fit_all(rows, 3, classes))
    return result


def write_simulation(result: Record) -> list[str]:
    scores = {
        source: {family: [each[family]["ari"] for each in samples] for family in MODELS}
        for source, samples in result.items()
    }
    rows = [
        [FAMILIES[family], *(_median_and_range(scores[source][family]) for source in scores)]
        for family in MODELS
    ]
    rows.append(["Highest median", *(leaders(_medians(each)) for each in scores.values())])
    rows.append(["Published", "sub-Gaussian highest", "hyperbolic and sub-Gaussian above t"])
    gaps = np.subtract(scores["t"]["sub_gaussian"], scores["t"]["t"])
    return [
        f"Three components and 600 rows. **Cut:** {len(gaps)} samples of each kind, where the "
        f"paper has 200. It does not state alpha, so we take {ALPHA} for every component. Its "
        "results are a figure, so we compare with the order that it reports. Cells are the median "
        "ARI and its range.",
        table(["Fitted family", "Sub-Gaussian data", "t data, df = 2, 4 and 8"], rows),
        f"On the t data, the sub-Gaussian ARI less the t ARI averages {gaps.mean():z.4f}, with a "
        f"standard error of {gaps.std(ddof=1) / np.sqrt(len(gaps)):.4f}. So few samples cannot "
        "order families that are close. "
        + endings(f for samples in result.values() for each in samples for f in each.values()),
    ]


def _median_and_range(values: list[float]) -> str:
    return f"{np.median(values):.3f} ({min(values):.2f} to {max(values):.2f})"


def _medians(scores: dict[str, list[float]]) -> dict[str, float]:
    return {family: float(np.median(values)) for family, values in scores.items()}


def run_stocks() -> Record:
    prices = data.dow_jones()
    returns = np.log(prices[["JPM", "MCD", "AXP", "SBC"]]).diff().iloc[-DAYS:]
    first, second = np.hsplit(returns.to_numpy(), 2)
    classes = np.repeat([0, 1], DAYS)
    return {
        "span": [prices.index[0], returns.index[0], returns.index[-1]],
        "shifts": SHIFTS,
        "fits": [_fit_all(np.vstack([first, second - [s, 0]]), 2, classes) for s in SHIFTS],
    }


def write_stocks(result: Record) -> list[str]:
    opening, first, last = result["span"]
    rows, wins = [], 0
    for shift, fits in zip(result["shifts"], result["fits"], strict=True):
        best = leaders({family: each["ari"] for family, each in fits.items()})
        wins += FAMILIES["sub_gaussian"] in best
        rows.append([shift, *(figure(fits[family], "ari", 3) for family in MODELS), best])
    return [
        "The clusters are (JPM, MCD) and (AXP - delta, SBC). **These are not the paper's data:** "
        f"the prices in the R package fBasics cover another span, {opening} to {last}. We take as "
        f"many daily log returns as the paper has, the last {DAYS:,}, from {first} on. Cells are "
        "the ARI.",
        table(["delta", *(FAMILIES[family] for family in MODELS), "Highest"], rows),
        "The paper gives a figure, and reports that the sub-Gaussian mixture does best. Here it is "
        f"highest, alone or tied, at {wins} of the {len(rows)} shifts.",
        *_split_by_spread(result),
    ]


def _split_by_spread(result: Record) -> list[str]:
    """Say where the sub-Gaussian components do not differ by the shift."""
    found = [
        shift
        for shift, fits in zip(result["shifts"], result["fits"], strict=True)
        if np.ptp(fits["sub_gaussian"]["params"]["loc"], axis=0)[0] < shift / 10
    ]
    if not found:
        return []
    return [
        f"At delta = {listing(found)} its two components have nearly the same centre, so they "
        "divide the days by the size of their returns and not by stock."
    ]


def run_banknote() -> Record:
    notes = sb.datasets.load("banknote")
    rows, classes = notes[["Left", "Bottom"]], notes["Status"]
    model = {"family": "sub_gaussian", "method": "stochastic"}
    runs = [fit(rows, 2, classes, seed=seed, **model) for seed in range(10)]
    seeds = [each["ari"] for each in runs]
    return {"fits": _fit_all(rows, 2, classes), "stochastic": runs[0], "seeds": seeds}


def write_banknote(result: Record) -> list[str]:
    fits = [(FAMILIES[family], family, each) for family, each in result["fits"].items()]
    fits.insert(1, ('sub-Gaussian, `method="stochastic"`', "sub_gaussian", result["stochastic"]))
    rows = []
    for label, family, each in fits:
        published = BANKNOTE_ARI[family]
        near = min(each["modes"], key=lambda mode: abs(mode["ari"] - published))
        lesser = f"{near['ari']:.3f} at {near['log_likelihood']:.2f}"
        other = "" if near is each["modes"][0] else lesser
        rows.append([label, f"{published:.3f}", f"{each['ari']:.3f}", figure(each), other])
    header = ["Family", "Published ARI", "Ours", "Our log-likelihood"]
    return [
        "Two components, on the columns Left and Bottom. The last column has the lesser maximum "
        "whose ARI is nearest the published one, where the search found one nearer than its best.",
        table([*header, "A lesser maximum"], rows),
        "An ARI of 0.721 is 15 notes of the 200 misclassified, and 0.704 is 16: the published lead "
        "is one note. The paper prints no log-likelihoods, so we cannot tell whose maximum is the "
        "higher where we differ.",
        "The stochastic method ends short of the maximum, at a random place. Over ten seeds its "
        f"ARI runs from {min(result['seeds']):.3f} to {max(result['seeds']):.3f}, with a median of "
        f"{np.median(result['seeds']):.3f}; the paper reports one figure.",
    ]


PAPER = Paper(
    "teimouri2017",
    "Teimouri, Rezakhah and Mohammadpour (2017)",
    "*Robust mixture modelling using sub-Gaussian alpha-stable distribution.* The paper fits the "
    "sub-Gaussian mixture by stochastic EM and the five others with R packages. We give all six "
    "the same search for the maximum likelihood.",
    (
        Experiment("robustness", "Example 1: simulated data", run_simulation, write_simulation),
        Experiment("stocks", "Example 2: Dow Jones stocks", run_stocks, write_stocks),
        Experiment("banknote", "Example 3: Swiss banknotes", run_banknote, write_banknote),
    ),
)

"""The studies of the 2022 paper, repeated over seeds and samples. ``-s`` shows their figures."""

import numpy as np
import pytest
from scipy.stats import t as student_t
from sklearn.metrics import adjusted_rand_score

import ssg_bayes as sb
from ssg_bayes.mixssg import dssg, rssg, stoch

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ssg_bayes.FitWarning"),
]

WEIGHTS = [0.25, 0.75]
LAWS = [
    (1.5, [1, 1], [[1, -0.5], [-0.5, 1]], [5, 1]),
    (1.5, [-2, -2], [[1, 0.5], [0.5, 1]], [1, 5]),
]


def spread(values):
    return "median {1:.3f} ({0:.3f} to {2:.3f})".format(*np.quantile(values, [0, 0.5, 1]))


@pytest.mark.parametrize("init", ["auto", "paper"])
@pytest.mark.parametrize(("name", "least"), [("ais", -1076), ("bankruptcy", -638)])
def test_the_papers_data_over_ten_seeds(name, least, init, request):
    request.getfixturevalue(name)  # which skips if the data is not at hand
    frame = sb.datasets.load(name)
    classes, rows = frame.iloc[:, 0], frame.iloc[:, 1:]
    fits = [sb.fit_em(rows, 2, method="stochastic", init=init, seed=seed) for seed in range(10)]
    log_likelihoods = [fit.log_likelihood for fit in fits]
    agreement = [adjusted_rand_score(classes, fit.labels) for fit in fits]
    print(f"\n{name}, {init}: log-likelihood {spread(log_likelihoods)}, ARI {spread(agreement)}")
    assert all(fit.converged for fit in fits)
    assert np.median(log_likelihoods) >= least


def test_the_simulation_is_clustered_nearly_as_well_as_by_the_truth():
    scores = {"truth": [], "ecme": [], "stochastic": []}
    for sample in range(20):
        classes = np.random.default_rng(sample).choice(2, 400, p=WEIGHTS)
        draws = [rssg(400, *law, seed=100 + 2 * sample + k) for k, law in enumerate(LAWS)]
        rows = np.where(classes[:, None] == 0, *draws)
        joint = [weight * dssg(rows, *law) for weight, law in zip(WEIGHTS, LAWS, strict=True)]
        scores["truth"].append(adjusted_rand_score(classes, np.argmax(joint, 0)))
        for method in ("ecme", "stochastic"):
            fit = sb.fit_em(rows, 2, method=method, seed=sample)
            scores[method].append(adjusted_rand_score(classes, fit.labels))
    for name, values in scores.items():
        print(f"\n{name}: mean ARI {np.mean(values):.3f}, sd {np.std(values, ddof=1):.3f}")
        print(spread(values))
    assert abs(np.mean(scores["ecme"]) - np.mean(scores["truth"])) <= 0.03


@pytest.mark.parametrize("alpha", [0.8, 1.2, 1.5, 1.8])
def test_stoch_is_unbiased_with_strong_skew(alpha):
    known = [1, -2], [[1, 0.5], [0.5, 2]], [5, -5]
    estimates = [
        stoch(rssg(2000, alpha, *known, seed=100 + i), (0.5, 2.0)[i % 2], *known, seed=i)[
            "alphahat"
        ]
        for i in range(12)
    ]
    mean, sd = np.mean(estimates), np.std(estimates, ddof=1)
    print(f"\nalpha {alpha}: mean {mean:.4f}, sd {sd:.4f}")
    assert abs(mean - alpha) < student_t.isf(0.0005, 11) * sd / np.sqrt(12)

"""Partitioning around medoids (Kaufman and Rousseeuw), in the Manhattan metric."""

import numpy as np
from scipy.spatial.distance import cdist

_MOST_ROWS = 1024  # the search holds the distance between every two of them
_RETRIES = 10


def nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Label each row (n, d) with its nearest centre (K, d)."""
    return cdist(rows, centres, "cityblock").argmin(1)


def k_medoids(rows: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return the K rows (K, d) to which the others are nearest in total. Many rows are sampled.

    Under a stable law one row can lie so far out that it earns a medoid of its own. Groups too
    small to fit a component are therefore set aside, and the search is repeated without them.

    Examples
    --------
    >>> rows = np.array([0, 1, 2, 10, 11, 12, 500.0])[:, None]
    >>> sorted(k_medoids(rows, 2, np.random.default_rng(0))[:, 0].tolist())
    [1.0, 11.0]
    """
    if len(rows) > _MOST_ROWS:
        rows = rng.choice(rows, _MOST_ROWS, replace=False)
    needed = rows.shape[1] + 2
    for _ in range(_RETRIES):
        medoids = rows[_build_and_swap(cdist(rows, rows, "cityblock"), k)]
        labels = nearest(rows, medoids)
        kept = np.bincount(labels)[labels] >= needed
        if kept.all() or kept.sum() < k * needed:
            break
        rows = rows[kept]
    return medoids


def _build_and_swap(distance: np.ndarray, k: int) -> list[int]:
    """Add medoids greedily, then make the best exchange of one for a row until none helps."""

    def best_addition(others: list[int]) -> tuple[float, list[int]]:
        costs = np.minimum(distance, distance[others].min(0, initial=np.inf)).sum(1)
        return costs.min(), [*others, int(costs.argmin())]

    medoids: list[int] = []
    for _ in range(k):
        cost, medoids = best_addition(medoids)
    while True:
        lower, swapped = min(best_addition(medoids[:i] + medoids[i + 1 :]) for i in range(k))
        if lower >= cost:
            return medoids
        cost, medoids = lower, swapped

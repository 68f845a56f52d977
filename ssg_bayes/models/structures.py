"""The 14 ways in which components may share their dispersion matrices.

Write dispersion_k = volume_k U_k shape_k U_k', with U_k orthogonal and shape_k diagonal with
determinant 1. The three letters of a structure say whether volume, shape and orientation are Equal
across components, Variable, or the Identity (Celeux and Govaert, 1995).
"""

import numpy as np

STRUCTURES = (
    *("EII", "VII", "EEI", "VEI", "EVI", "VVI"),
    *("EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"),
)

_SWEEPS = 4  # of the updates with no closed form; the next M-step goes on from where they end


def needs_axes(structure: str) -> bool:
    """Whether components share their axes but not their shape, or the reverse.

    Such a structure is lost when a single column is rescaled.
    """
    return structure[1:] in ("VE", "EV")


def ignores_units(structure: str) -> bool:
    """Whether the structure survives the rescaling of a single column."""
    return structure[1] != "I" and not needs_axes(structure)


def count_parameters(structure: str, n_components: int, d: int) -> int:
    """Count the free parameters in the K dispersion matrices."""
    copies = {"I": 0, "E": 1, "V": n_components}
    sizes = (1, d - 1, d * (d - 1) // 2)
    return sum(copies[letter] * size for letter, size in zip(structure, sizes, strict=True))


def rows_for_one(structure: str, d: int) -> int:
    """Count the rows that each component needs, or its own dispersion could become singular."""
    volume, shape, orientation = tuple(structure)
    if shape == "V" and orientation != "I":  # an axis could turn square to all its rows
        return d + 1
    return 2 if "V" in (volume, shape) else 1


def rows_for_all(structure: str, n_components: int, d: int) -> int:
    """Count the rows that the whole mixture needs, for the same reason."""
    each = n_components * rows_for_one(structure, d)
    # What the components share is estimated from the rows beyond the first of each.
    shared = 1 if structure[2] == "I" else d
    return max(each, n_components + shared)


def principal_axes(structure: str, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return axes (..., K, d, d) that the structure allows, and the variances along them."""
    if structure[2] == "V":
        variances, axes = np.linalg.eigh(matrices)
        return axes, variances
    axes = np.eye(matrices.shape[-1])
    if structure[2] == "E":
        # Unequal coefficients keep the components' eigenvalues from averaging into a tie.
        blend = np.sqrt(np.arange(1.0, matrices.shape[-3] + 1))[:, None, None]
        axes = np.linalg.eigh((blend * matrices).sum(-3, keepdims=True))[1]
    return np.broadcast_to(axes, matrices.shape), _along(axes, matrices)


def fit_dispersion(
    structure: str, scatter: np.ndarray, count: np.ndarray, current: np.ndarray
) -> np.ndarray:
    """Raise -sum_k [count_k log|Sigma_k| + tr(Sigma_k^-1 scatter_k)] within the structure.

    Shapes are (..., K, d, d), (..., K) and (..., K, d, d). Where the maximum has no closed form,
    the search starts from ``current``, so that it can only improve on it.
    """
    if structure == "VVV":
        return scatter / count[..., None, None]
    # Only a shape that is shared under unequal volumes depends on them.
    volume = _volume(current) if structure[:2] == "VE" else np.ones_like(count)
    if structure[1:] in ("EE", "VV"):
        return _fit_without_axes(structure, scatter, count, volume)
    if structure[2] == "E":
        axes, variances = principal_axes(structure, current)
        # Less its largest eigenvalue, a scatter makes the sum concave in the axes.
        largest = np.linalg.eigvalsh(scatter)[..., -1, None, None]
        concave = largest * np.eye(scatter.shape[-1]) - scatter
        for _ in range(_SWEEPS):
            axes = _turn_common_axes(axes, concave, variances)
            variances = _fit_variances(structure, _along(axes, scatter), count, volume)
    else:
        axes, squares = principal_axes(structure, scatter)
        variances = _fit_variances(structure, squares, count, volume)
    return (axes * variances[..., None, :]) @ axes.mT


def _along(axes: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (axes * (matrices @ axes)).sum(-2)


def _volume(matrices: np.ndarray) -> np.ndarray:
    return np.exp(np.linalg.slogdet(matrices)[1] / matrices.shape[-1])


def _fit_volume(structure: str, mean_square: np.ndarray, count: np.ndarray) -> np.ndarray:
    if structure[0] == "E":
        return np.ones_like(count) * (mean_square.sum(-1) / count.sum(-1))[..., None]
    return mean_square / count


def _fit_variances(
    structure: str, squares: np.ndarray, count: np.ndarray, volume: np.ndarray
) -> np.ndarray:
    """Fit volume and shape to sums of squares (..., K, d) along known axes."""
    if structure[:2] == "VV":
        return squares / count[..., None]
    d = squares.shape[-1]
    shape = np.ones_like(squares) if structure[1] == "I" else squares
    for _ in range(_SWEEPS if structure[:2] == "VE" else 1):
        if structure[1] == "E":
            shape = (squares / volume[..., None]).sum(-2, keepdims=True)
        shape = shape / np.exp(np.log(shape).sum(-1, keepdims=True) / d)
        volume = _fit_volume(structure, (squares / shape).sum(-1) / d, count)
    return volume[..., None] * shape


def _fit_without_axes(
    structure: str, scatter: np.ndarray, count: np.ndarray, volume: np.ndarray
) -> np.ndarray:
    """Fit volume and a matrix of determinant 1, when shape and orientation go together."""
    form, d = scatter, scatter.shape[-1]
    for _ in range(_SWEEPS if structure == "VEE" else 1):
        if structure[1] == "E":
            form = (scatter / volume[..., None, None]).sum(-3, keepdims=True)
        form = form / _volume(form)[..., None, None]
        volume = _fit_volume(structure, (np.linalg.inv(form) * scatter).sum((-2, -1)) / d, count)
    return volume[..., None, None] * form


def _turn_common_axes(axes: np.ndarray, concave: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Lower -sum_k tr(concave_k U variances_k^-1 U') over orthogonal U, by one majorising step.

    The tangent plane lies above the sum, and an orthogonal Procrustes problem gives its minimum.
    """
    descent = (concave @ axes / variances[..., None, :]).sum(-3, keepdims=True)
    left, _, right = np.linalg.svd(descent)
    return left @ right

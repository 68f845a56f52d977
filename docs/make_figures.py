"""Draw the pictures in docs/images. Run it with `python docs/make_figures.py`."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib import pyplot
from PIL import Image

import ssg_bayes as sb

FOLDER = Path(__file__).parent / "images"


def save(name: str) -> None:
    """Write the current figure with a palette of 256 colours, which keeps the file small."""
    path = FOLDER / f"{name}.png"
    pyplot.savefig(path, dpi=110)
    pyplot.close()
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


def side_by_side(across: int, height: float = 4.0) -> np.ndarray:
    size = (4.8 * across, height)
    with pyplot.rc_context({"axes.spines.top": False, "axes.spines.right": False}):
        return pyplot.subplots(1, across, figsize=size, layout="constrained")[1]


def cauchy_tailed_rows() -> pd.DataFrame:
    """Simulate 250 rows from two skewed components with alpha = 1."""
    loc, skew = np.array([[-4.0, 0.0], [4.0, 0.0]]), np.array([[0.0, 2.0], [2.0, -1.0]])
    dispersion = np.array([[[1.0, 0.5], [0.5, 1.0]], [[1.0, -0.4], [-0.4, 0.6]]])
    rows = sb.SkewSubGaussian(1.0, loc, dispersion, skew).sample(jax.random.key(0), (125,))
    return pd.DataFrame(np.reshape(rows, (250, 2)), columns=["x", "y"])


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    em, post = sb.fit_em(ais, 2), sb.fit_mcmc(ais, 2)

    left, right = side_by_side(2)
    right.sharex(left)
    right.sharey(left)
    em.plot(ax=left).set_title("EM", loc="left")
    post.plot(ax=right).set_title("Posterior", loc="left")
    save("ais")

    left, right = side_by_side(2)
    post.plot("density", column="Bfat", ax=left)
    post.plot("uncertainty", ax=right)
    save("density")

    sb.compare(em, post).plot()
    save("comparison")

    heavy = cauchy_tailed_rows()
    stable, normal = sb.fit_em(heavy, 2), sb.fit_em(heavy, 2, family="normal")
    left, right = side_by_side(2)
    stable.plot(ax=left)
    stable.plot("outliers", ax=right)
    save("outliers")

    for fit, ax in zip((stable, normal), side_by_side(2, 3.6), strict=True):
        fit.plot("predictive_check", columns="y", ax=ax)
        ax.set_title(f'family="{fit.family}"', loc="left")
    save("predictive-check")

    iris = sb.fit_em(sb.datasets.load("iris").select_dtypes("number"), 3, family="t")
    left, right = pyplot.figure(figsize=(11, 5.8), layout="constrained").subfigures(1, 2)
    iris.plot("pairs", ax=left)
    iris.plot("surfaces", columns=[1, 2, 3], ax=right)
    save("pairs")

    sb.fit_laplace(sb.datasets.load("sp500"), 1, family="t", draws=4000).project().plot()
    save("tail")


if __name__ == "__main__":
    main()

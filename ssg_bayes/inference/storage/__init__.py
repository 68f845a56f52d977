"""Saving and loading results. Nothing is pickled, and loading runs no code from the file."""

from os import PathLike

from ssg_bayes.inference.progress import warn
from ssg_bayes.inference.result import Result

__all__ = ["load", "save"]


def save(result: Result, path: str | PathLike[str]) -> None:
    """Write a fit or a posterior, with its data, to one netCDF file, atomically."""
    from ssg_bayes.inference.storage import archive, results  # kept out of start-up

    contents, losses = results.take_apart(result)
    archive.write(_checked(path), contents)
    warn(losses)


def load(path: str | PathLike[str]) -> Result:
    """Return the ``EMFit`` or ``Posterior`` that ``.save(path)`` wrote, in any release so far.

    Raises
    ------
    ValueError
        If the file is missing, damaged, not a saved result, or in a newer format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("faithful"), 2, family="normal")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.nc"))
    ...     again = sb.load(pathlib.Path(folder, "fit.nc"))
    >>> again.log_likelihood == fit.log_likelihood
    True
    """
    from ssg_bayes.inference.storage import archive, results

    contents = archive.read(_checked(path))
    try:
        return results.put_together(contents)
    except (KeyError, TypeError) as error:  # the file is intact, so a later release wrote it
        raise ValueError(
            f"Cannot load {path}: this release does not understand it ({error}). It was written "
            f"by ssg_bayes {contents.description.get('written_by')}; upgrade to that or later."
        ) from error


def _checked(path: str | PathLike[str]) -> str | PathLike[str]:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be the name of a file, not a {type(path).__name__}.")
    return path

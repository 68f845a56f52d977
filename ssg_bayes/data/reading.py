"""Read a table from a file as people really save it."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ssg_bayes.data.files import body
from ssg_bayes.data.files.decoding import read_bytes, to_utf8
from ssg_bayes.data.files.delimited import Delimited, open_delimited
from ssg_bayes.data.files.grid import Grid
from ssg_bayes.data.files.layout import find_header
from ssg_bayes.data.files.plain import read_plain
from ssg_bayes.data.frames import plain_to_frame, to_frame
from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.runtime.messages import Message, Option, message_of

_ZIP = b"PK\x03\x04"
_TOP_BYTES = 1 << 23


class ReadingWarning(UserWarning):
    r"""`read_table` skipped part of a file, made a guess, or met a mistyped number.

    Examples
    --------
    >>> import pathlib, tempfile, warnings
    >>> import ssg_bayes as sb
    >>> with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as seen:
    ...     warnings.simplefilter("always", sb.ReadingWarning)
    ...     path = pathlib.Path(folder, "data.csv")
    ...     _ = path.write_text("Survey of May\n\nx,y\n1,2\n3,4\n")
    ...     table = sb.read_table(path)
    >>> print(seen[0].message)
    data.csv: skipped line 1 ('Survey of May'), above the table.
    """


class UnreadableFileError(ValueError, OSError):
    """The file is missing or may not be opened."""


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | str | None = "auto",
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, whitespace or xlsx table. The options are for when the file is ambiguous.

    Parameters
    ----------
    path : str or path
        A local file, which may be gzipped. Its content decides the format, not its extension.
    encoding : str, optional
        Such as ``"cp1251"``.
    delimiter : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one may separate thousands.
    header : "auto", int, bool or None
        The header's line number, from 1; True for the first line; False or None for no header.
    sheet : str or int, optional
        A sheet's name, or its number from 1.

    Returns
    -------
    DataFrame
        Numbers as float64 or int64, and the rest as text. Row names become the index. Without a
        header, the columns are ``x0, x1, ...``. A mistyped number stays as text in its column,
        with a warning here and an error if the column is fitted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ssg_bayes as sb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "firms.csv")
    ...     _ = path.write_text("RE;EBIT\n-62,8;1.089,5\n3,3;-3,5\n", encoding="utf-16")
    ...     sb.read_table(path)
         RE    EBIT
    0 -62.8  1089.5
    1   3.3    -3.5
    """
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be the name of a file, not a {type(path).__name__}.")
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    if not (header in ("auto", None) or isinstance(header, bool)):
        header = check_count(Message(Option("header"), ", a line number,"), header, 1)
    notes: list[str] = []
    try:
        content = read_bytes(Path(path).expanduser())
        if content.startswith(_ZIP):
            frame = to_frame(_read_workbook(content, sheet), header, decimal, delimiter, notes)
        elif sheet is not None:
            raise ValueError("a sheet was given, but it is not a workbook.")
        else:
            content = to_utf8(content, encoding, notes)
            frame = _read_text(
                open_delimited(content, delimiter, decimal, notes), header, decimal, notes
            )
    except OSError as error:
        raise UnreadableFileError(f"Cannot read {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: " + message_of(error)) from error
    for note in notes:
        warnings.warn(f"{Path(path).name}: " + note, ReadingWarning, stacklevel=2)
    return frame


def read_cells(path: str, **options: Any) -> pd.DataFrame:
    """Return the table that ``read_table`` has found with these options, but all of it as text."""
    content, delimiter = read_bytes(Path(path).expanduser()), options.get("delimiter")
    decimal = options.get("decimal")
    if content.startswith(_ZIP):
        grid = _read_workbook(content, options.get("sheet"))
    else:
        text = open_delimited(to_utf8(content, options.get("encoding"), []), delimiter, decimal, [])
        grid, delimiter = text.whole(), text.delimiter
    return to_frame(grid, options.get("header", "auto"), decimal, delimiter, [], as_written=True)


def read_top(path: str, **options: Any) -> dict[str, list[str]]:
    """Return the first cells of each column of a file, quickly, however large the file is.

    It takes ``read_table``'s options. It returns nothing where there is any difficulty, which is
    left for ``read_table`` to explain.
    """
    file = Path(path).expanduser()
    if not file.is_file():  # a pipe can be read only once
        return {}
    try:
        content, top = read_bytes(file, most=_TOP_BYTES), None
        if content.startswith(_ZIP):
            top = _read_workbook(read_bytes(file), options.get("sheet"), top_only=True)
        else:
            content = to_utf8(content, options.get("encoding"), [])
            top = open_delimited(
                content, options.get("delimiter"), options.get("decimal"), []
            ).top()
        if top is None:
            return {}
        header_row, start = find_header(top, options.get("header", "auto"), [])
        names = body.column_names(top, header_row, start, len(top.cells))
    except (OSError, ValueError):
        return {}
    return {name or f"x{j}": top.cells[start:, j].tolist() for j, name in enumerate(names)}


def _read_workbook(content: bytes, sheet: str | int | None, top_only: bool = False) -> Grid:
    from ssg_bayes.data.files.workbook import read_workbook  # openpyxl imports slowly

    return read_workbook(content, sheet, top_only=top_only)


def _read_text(
    text: Delimited, header: int | str | None, decimal: str | None, notes: list[str]
) -> pd.DataFrame:
    if (top := text.top()) is not None:
        plain = read_plain(text.content, top, text.delimiter, header, decimal, notes)
        if plain is not None:
            return plain_to_frame(plain, notes)
    return to_frame(text.whole(), header, decimal, text.delimiter, notes)

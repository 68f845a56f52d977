"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, (12) and 12-."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from ssg_bayes.runtime.messages import Message, Option

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "?"})
# Put before a number that a workbook stores as a number, which no decimal mark may reinterpret.
STORED = "\ufeff"  # safe, because it is removed from all text
DECIMAL_MARK = Message("the decimal mark, as in ", Option("decimal", ","), ".")  # ends advice
_MARKS = (".", ",")
_SAMPLE = 1000
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand or a little over one


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual marks for a missing number."""
    return cell.lower() in MISSING and cell != "Na"  # sodium


def tidy(cell: str) -> str:
    """Return a cell as text, with one spelling for accents and for spaces."""
    return " ".join(unicodedata.normalize("NFC", cell.removeprefix(STORED)).split())


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if _GRAMMAR["."].fullmatch(cell):  # by far the most usual case
        return True
    return any(parse(cell, mark) is not None for mark in _MARKS)


def parse(cell: str, mark: str) -> float | None:
    """Return the cell's number when ``mark`` is the decimal mark, or None if it has none.

    Examples
    --------
    >>> parse("1.234,5", ","), parse("(12)", "."), parse("1,5", ".")
    (1234.5, -12.0, None)
    """
    if cell.startswith(STORED):
        return float(cell[1:])
    cell = _plain(cell)
    if _GRAMMAR[mark].fullmatch(cell) or _INFINITY.fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[mark]))
    return None


def _plain(cell: str) -> str:
    # NFKC turns full-width digits and no-break spaces into plain ones, but also 10² into 102.
    if not cell.isascii() and not any(unicodedata.category(letter) == "No" for letter in cell):
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    negative = _ACCOUNTING.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def is_mostly_numbers(cells: np.ndarray) -> bool:
    """Tell whether at least half of a column's values, judged on a sample, are numbers."""
    present = _spread(cells[cells != ""])
    present = [cell for cell in present if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present)


def votes(cells: np.ndarray) -> Counter[str]:
    """Count, on a sample of a column, the cells that only one decimal mark can explain."""
    marked = (np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)
    tally: Counter[str] = Counter()
    for cell in _spread(cells[marked]):
        marks = [mark for mark in _MARKS if parse(cell, mark) is not None]
        tally.update(marks if len(marks) == 1 else [])
    return tally


def first_ambiguous(cells: np.ndarray, separator: str) -> int | None:
    """Return the first row where ``separator`` could mark either decimals or thousands."""
    rows = np.flatnonzero(np.strings.find(cells, separator) >= 0)[:_SAMPLE]
    return next((int(row) for row in rows if _EITHER.fullmatch(_plain(cells[row]))), None)


def parse_column(cells: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's numbers, NaN where there is none, and which cells are to blame."""
    group = "," if mark == "." else "."
    if not any((np.strings.find(cells, sign) >= 0).any() for sign in (group, "_")):
        plain = cells if mark == "." else np.strings.replace(cells, ",", ".")
        present = (plain != "") & (plain != "NA")
        values = np.full(len(cells), np.nan)
        try:
            values[present] = plain[present].astype(np.float64)
            return values, np.zeros(len(cells), dtype=bool)
        except ValueError:
            pass  # some cell needs the full grammar

    codes, spellings = pd.factorize(cells.astype(object))
    numbers = [np.nan if is_missing(cell) else parse(cell, mark) for cell in spellings]
    bad = np.array([number is None for number in numbers])[codes]
    # Among 1.234 and 2.345, a lone 3,456 is a slip of the finger and not three thousand.
    decimals = re.compile(rf"[{mark}]\d{{3}}$")
    sample = _spread(cells)
    if 4 * sum(bool(decimals.search(cell)) for cell in sample) > len(sample):
        slips = [group in cell and bool(_EITHER.fullmatch(cell)) for cell in spellings]
        bad |= np.array(slips)[codes]
    return np.array(numbers, dtype=np.float64)[codes], bad


def shows_a_point_zero(cells: np.ndarray) -> bool:
    """Tell whether a whole number is written as 3.0, which marks its column as not of integers."""
    return any(np.strings.endswith(cells, tail).any() for tail in (".0", ",0"))


def _spread(cells: np.ndarray) -> list[str]:
    return cells[:: max(len(cells) // _SAMPLE, 1)].tolist()

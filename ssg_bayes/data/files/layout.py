"""Find the header and the first row of data, below any title and above any row of units."""

import re

import numpy as np

from ssg_bayes.data.files.body import are_row_names
from ssg_bayes.data.files.grid import TOP_ROWS, Grid
from ssg_bayes.data.files.numerals import is_missing, is_number, parse, tidy
from ssg_bayes.runtime.messages import Message, Option

_UNIT = (
    r"[kcmµμnd]?(m|g|l|s|mol|hz|pa|j|w|v)[23²³]?|%|°[cf]?|-|[$€£¥]|usd|eur|gbp|chf|ppm|pcs|units?"
    r"|min|mins|minutes|sec|seconds|h|hours|days|years|yr|lbs?|in|ft|percent|count"
)
_UNITS = re.compile(rf"\(.*\)|\[.*\]|({_UNIT})([/ ]({_UNIT}))*", re.IGNORECASE)
_GIVE_HEADER = Message(
    "Give the header's line number, as in ",
    Option("header", 1),
    ", or ",
    Option("header", False),
    " if there is none.",
)


class _Top:
    """What kind of cell stands where, in the first rows of a grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.rows = grid.cells[:TOP_ROWS].tolist()
        self.filled = grid.cells[:TOP_ROWS] != ""
        number = np.array([[is_number(cell) for cell in row] for row in self.rows])
        word = ~number & np.array([[not is_missing(cell) for cell in row] for row in self.rows])
        lower = slice(int(np.argmax(number.any(axis=1))), None)
        count = number[lower].sum(axis=0)
        self.numeric = (count >= word[lower].sum(axis=0)) & (3 * count >= max(count.max(), 1))
        # For each row, how many numbers and how many words it has in the numeric columns.
        self.numbers = number[:, self.numeric].sum(axis=1)
        self.words = word[:, self.numeric].sum(axis=1)
        self.sizes = self.filled.sum(axis=1)
        self.size = int(np.median(self.sizes[self.numbers > 0])) if self.numeric.any() else 0
        self.after_gap = np.diff(grid.lines[:TOP_ROWS], prepend=0) > 1
        if self.starts_with_title():  # which may have been split, and may hold numbers
            self.numbers[0] = self.words[0] = self.sizes[0] = 0

    def starts_with_title(self) -> bool:
        """Tell whether the first row stands apart and does not fit the rows below it."""
        if len(self.rows) < 3 or not self.after_gap[1] or self.after_gap[2]:
            return False
        sentence = re.search(r"\w: ", " ".join(self.rows[0])) or self.rows[0][0].count(" ") > 2
        sentence = sentence and self.numbers[0] > 0
        too_narrow = self.grid.unit == "line" and self.grid.widths[0] < self.size
        return bool(sentence or too_narrow or self.sizes[0] > self.grid.widths[1:TOP_ROWS].max())

    def numeric_cells(self, row: int) -> list[str]:
        return [self.rows[row][j] for j in np.flatnonzero(self.numeric) if self.rows[row][j]]

    def is_units(self, row: int) -> bool:
        cells = self.numeric_cells(row)
        if len(cells) == 1 and cells[0].isalpha() and len(cells[0]) == 1:
            return False  # a lone letter is more often a name
        units = sum(bool(_UNITS.fullmatch(cell)) for cell in cells)
        dashes_beside_a_name = set(cells) == {"-"} and self.sizes[row] > self.rows[row].count("-")
        return not self.numbers[row] and 2 * units > len(cells) and not dashes_beside_a_name


def find_header(grid: Grid, header: str | int | None, notes: list[str]) -> tuple[int | None, int]:
    """Return the header's row in the grid, or None, and the first row of data."""
    top = _Top(grid)
    if header == "auto":
        row, start = _guess(top, notes)
    elif header is None or header is False:
        row, start = None, int(np.argmax((top.numbers > 0) | (top.sizes >= top.size)))
    else:
        row = 0 if header is True else int(np.searchsorted(grid.lines, header))
        if header is not True and (row == len(grid.lines) or grid.lines[row] != header):
            raise ValueError(
                Message(
                    Option("header", header), f", but that {grid.unit} is blank or past the end."
                )
            )
        start = row + 1
    if (skipped := start if row is None else row) and header in ("auto", None, False):
        more = f" to {grid.place(skipped - 1)}" if skipped > 1 else ""
        notes.append(f"skipped {grid.quote(0)}{more}, above the table.")
    if row is not None and start < len(top.rows) - 1 and top.is_units(start):
        notes.append(f"skipped {grid.quote(start)}, a row of units.")
        start += 1
    if start == len(grid.cells):
        raise ValueError("there is a header but no rows of data.")
    return row, start


def _guess(top: _Top, notes: list[str]) -> tuple[int | None, int]:
    if not top.numeric.any():
        row = int(np.argmax(top.sizes))
        return row, row + 1
    data = _first_data_row(top)
    width = int(top.numeric.sum())
    wordy = [
        row
        for row in range(data)
        if 2 * top.words[row] >= width
        and 2 * top.sizes[row] >= top.size
        and (top.words[row] == width > 1 or not any(map(_is_measurement, top.numeric_cells(row))))
    ]
    if wordy:
        row = _best_header(top, wordy)
        # One word above two columns is a title, unless the first column holds row names.
        beside_row_names = not top.rows[row][0] or top.grid.widths[row] == 1
        if top.sizes[row] > 1 or top.size == 1 or (beside_row_names and _has_labels(top, row + 1)):
            return row, row + 1
    start = next((row for row in range(data) if top.sizes[row] >= top.size), data)
    while start and top.numbers[start - 1] > top.words[start - 1] and not top.after_gap[start]:
        start -= 1  # a row with many missing values is still data
    if start and top.sizes[start - 1] > 1 and not top.after_gap[start]:
        if top.sizes[start - 1] >= top.size - 1 and not top.numbers[start - 1]:
            return start - 1, start
        if not top.numbers[start - 1]:
            raise ValueError(
                f"{top.grid.quote(start - 1)} has {top.sizes[start - 1]} names, but the rows below "
                f"have {top.size} fields. Check the delimiter. " + _GIVE_HEADER
            )
        start -= 1
    if _is_numbered_header(top, start):
        notes.append(f"took {top.grid.quote(start)} as the header, although it holds numbers.")
        return start, start + 1
    return None, start


def _first_data_row(top: _Top) -> int:
    """Return the first row of mostly numbers that is not among an export's opening details."""
    is_data = (top.numbers > top.words) & (2 * top.sizes > top.size)
    is_names = (top.words == top.numeric.sum()) & (top.sizes >= top.size - 1)
    for row in np.flatnonzero(is_names)[:5]:
        details = top.sizes[:row].max(initial=0) <= 2 and is_data[:row].sum() < 3
        details &= not (top.numbers[:row] == 2).any()  # a detail is a name and a value
        if details and (top.after_gap[row] or top.size > 2) and is_data[row:].any():
            is_data[:row] = False
    return int(np.argmax(is_data if is_data.any() else top.numbers > 0))


def _best_header(top: _Top, wordy: list[int]) -> int:
    """Choose the fullest row of names, nearest the data, that is not a row of units."""
    rows = [
        row for row in wordy if row - 1 not in wordy or top.after_gap[row] or not top.is_units(row)
    ]
    if top.numeric.sum() == 1:  # one word below a header is as likely to be a mistyped number
        rows = [row for row in rows if top.after_gap[row] or not _continues(top, row, rows)]

    def fullness(row: int) -> tuple[int, int]:
        distinct = len(set(top.rows[row]) - {""})
        # A title split at its blanks may have more words than the table has columns.
        return min(distinct + 1, top.size), row

    return max(rows, key=fullness)


def _has_labels(top: _Top, start: int) -> bool:
    return are_row_names(top.grid.cells[start:TOP_ROWS, int(np.argmax(top.filled[start]))])


def _continues(top: _Top, row: int, rows: list[int]) -> bool:
    return row - 1 in rows and top.sizes[row - 1] == top.sizes[row]


def _is_measurement(cell: str) -> bool:
    """Tell a value, even a mistyped one, from a name such as 2020 or PM2.5."""
    return bool(re.match(r"[-+]\d|\d+[.,]\d", tidy(cell)))


def _is_numbered_header(top: _Top, row: int) -> bool:
    """Recognise 0, 1, 2 or a run of years above the data; refuse to guess at other such runs."""
    cells = [tidy(cell) for cell in top.numeric_cells(row)]
    below = [cell for r in range(row + 1, len(top.rows)) for cell in top.numeric_cells(r)]
    values = [value for cell in below if (value := parse(cell, ".") or parse(cell, ","))]
    if not values or not all(cell.isdecimal() for cell in cells):
        return False
    names = [int(cell) for cell in cells]
    fractional = 2 * sum(value % 1 != 0 for value in values) > len(values)
    counting = names == list(range(len(names)))  # how pandas names the columns of an array
    if counting and fractional and len(names) > 1:
        return True
    steps = set(np.diff(names).tolist())
    if not counting and (len(steps) != 1 or min(steps) <= 0):
        return False
    is_year = [1900 <= value <= 2100 for value in values]
    if all(1900 <= name <= 2100 for name in names) and not any(is_year):
        return True
    if fractional and len(values) >= 20:
        raise ValueError(f"{top.grid.quote(row)} could be names or data. " + _GIVE_HEADER)
    return False

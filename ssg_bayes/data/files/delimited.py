"""Split text into cells, finding the delimiter if it is not given."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ssg_bayes.data.files.grid import Grid, make_grid
from ssg_bayes.data.files.numerals import is_number

_NO_DELIMITER = "\0"  # decoding removes this character, so it splits nothing
_CANDIDATES = ("\t", ";", ",", "|", _NO_DELIMITER, " ")  # the first wins a tie
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 100
_BARE_DATA = re.compile(r"[-+.,;|\s]*\d[-+.,;|\s\deE]*")
_COMMENT = re.compile(r"#(?!N/A|[,;\t|])")


def read_delimited(content: bytes, delimiter: str | None, decimal: str | None) -> tuple[Grid, str]:
    """Return the cells of UTF-8 text, and the delimiter; " " stands for any run of blanks."""
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")
    head = list(itertools.islice(lines, _SAMPLE_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*\n?', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    _blank_comments(head)
    if delimiter is None:
        delimiter = _find_delimiter(head, decimal)
    delimiter = _NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    return make_grid(_split(itertools.chain(head, lines), delimiter), "line"), delimiter


def _blank_comments(head: list[str]) -> None:
    """Blank the opening comments, except a last one that may be a header, as NumPy writes it."""
    last = None
    for position, line in enumerate(head):
        if line.startswith("```"):
            head[position] = "\n"
        elif _COMMENT.match(line):
            last, head[position] = (position, line.lstrip("# ")), "\n"
        elif line.strip():
            if last and any(map(is_number, re.split(r"[\s,;|]+", line))):
                head[last[0]] = last[1]
            return


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    end = 0
    try:
        for fields in reader:
            if reader.line_num > end + 1 and _swallows_rows(fields, delimiter):
                raise csv.Error("a field runs on over the next rows")
            yield end + 1, fields
            end = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {end + 1} has a quote that is not closed ({error}).") from error


def _swallows_rows(fields: list[str], delimiter: str) -> bool:
    """Tell a line break inside a text from a stray quote that takes in rows of numbers."""
    taken = [line for field in fields for line in field.split("\n")[1:] if line]
    rows = [line.split(delimiter) for line in taken]
    return any(len(row) >= len(fields) and any(map(is_number, row)) for row in rows)


def _find_delimiter(head: list[str], decimal: str | None) -> str:
    """Prefer a split that gives a header over numbers, and then one that explains most digits."""
    text = "".join(head)
    candidates = [d for d in _CANDIDATES if d in text or d == _NO_DELIMITER]
    if decimal == "," and '"' not in text and "," in candidates:
        candidates.remove(",")
    scores = {delimiter: _score(head, delimiter) for delimiter in candidates}
    most = max(digits for _, digits, _ in scores.values())
    return max((d for d in candidates if 4 * scores[d][1] >= most), key=scores.__getitem__)


def _score(head: list[str], delimiter: str) -> tuple[bool, int, bool]:
    """Return: is there a header, how many digits are in numbers, and is every row split alike."""
    lines = [" ".join(line.split()) if delimiter == " " else line for line in head]
    try:
        # Line by line, so that one stray quote cannot hide the rest.
        split = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines]
        rows = [[cell.strip() for cell in row] for row in split if "".join(row).strip()]
    except csv.Error:
        return False, 0, False
    widths = Counter(len(row) for row in reversed(rows) if any(map(_holds_digit, row)))
    width = (widths or Counter(map(len, rows)) or Counter([1])).most_common(1)[0][0]
    if width == 1 and delimiter != _NO_DELIMITER:
        return False, -1, False
    numbers = [[cell for cell in row if is_number(cell)] for row in rows]
    body = [i for i, row in enumerate(rows) if len(row) == width and numbers[i]]
    digits = sum(letter.isdigit() for i in body for cell in numbers[i] for letter in cell)
    if width == 1 and 2 * len(body) <= sum(bool(_BARE_DATA.fullmatch(row[0])) for row in rows):
        return False, 0, False  # these are rows of several numbers
    fitting = {width, width - 1} if width > 2 or delimiter == " " else {width}  # R's row names
    above = range(body[0] if body else 0)
    headed = any(len(rows[i]) in fitting and not numbers[i] for i in above)
    # Data that this split fails to read is no header.
    headed &= not any(_BARE_DATA.fullmatch(" ".join(rows[i])) for i in above)
    return headed, digits, width > 1 and all(len(row) == width for row in rows)


def _holds_digit(cell: str) -> bool:
    return any(letter.isdigit() for letter in cell)

"""Take the cells out of one sheet of an xlsx workbook."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import openpyxl

from ssg_bayes.data.files import decoding
from ssg_bayes.data.files.grid import Grid, make_grid, take_top
from ssg_bayes.data.files.numerals import STORED, is_number
from ssg_bayes.data.options import listing, suggestion
from ssg_bayes.runtime.messages import Message, Option

_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, EOFError, OSError, TypeError)


def read_workbook(content: bytes, sheet: str | int | None, *, top_only: bool = False) -> Grid:
    """Return the cells of the given sheet, or of the only sheet that holds a table of numbers."""
    try:
        _check_archive(content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows: Iterable[tuple[int, list[str]]] = _rows(_choose_sheet(book, sheet), content)
            if top_only:
                rows = take_top(rows, lambda row: len(row[1]))
            return make_grid(rows, "row")
    except _DAMAGE as error:
        raise ValueError(f"it is a damaged workbook or zip file ({error}).") from error


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError(
                "it is a zip archive, or a workbook of another kind such as .ods. "
                "Unpack it, or save it as CSV or xlsx."
            )
        if sum(entry.file_size for entry in archive.infolist()) > decoding.MAX_FILE_BYTES:
            limit = decoding.MAX_FILE_BYTES / 1e6
            raise ValueError(f"unpacked, it is larger than the limit of {limit:,g} MB.")


def _choose_sheet(book: Any, sheet: str | int | None) -> Any:
    titles = [page.title for page in book.worksheets]
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record a wrong size
    if sheet is None:
        visible = [page for page in book.worksheets if page.sheet_state == "visible"]
        if len(visible) == 1:
            return visible[0]
        heights = {page.title: _count_numbers(page) for page in visible}
        tables = [title for title, height in heights.items() if height >= 3]
        if len(tables) > 1:
            raise ValueError(
                Message(
                    f"several sheets hold numbers ({listing(tables)}). Give the sheet, as in ",
                    Option("sheet", tables[0]),
                    ".",
                )
            )
        return book[max(heights, key=heights.__getitem__, default=titles[0])]
    if sheet in titles:
        return book[sheet]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return book.worksheets[int(sheet) - 1]
    raise ValueError(
        f"there is no sheet {sheet!r}. Give one of {listing(titles)}, or its number from 1."
        + suggestion(sheet, titles)
    )


def _count_numbers(page: Any) -> int:
    """Count the numbers in the top of the sheet's fullest column."""
    top = take_top(page.iter_rows(values_only=True), len)
    counts = Counter(j for row in top for j, value in enumerate(row) if is_number(_text(value)))
    return max(counts.values(), default=0)


def _rows(page: Any, content: bytes) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows. A formula that was never calculated shows as itself, and not as a gap."""
    formulas = None
    for number, row in enumerate(page.iter_rows(), start=1):
        fields = [_text(cell.value) for cell in row]
        gaps = [j for j, cell in enumerate(row) if cell.value is None and cell.data_type == "n"]
        if gaps:
            formulas = formulas or _formula_rows(content, page.title)
            written = next(cells for at, cells in formulas if at == number)
            for j in gaps:
                fields[j] = written[j] if isinstance(written[j], str) else ""
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield number, fields


def _formula_rows(content: bytes, title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    page = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[title]
    page.reset_dimensions()
    return enumerate(page.iter_rows(values_only=True), start=1)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{STORED}{value!r}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).replace(STORED, "").strip()

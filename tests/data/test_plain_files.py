"""The quick way of reading a regular file gives exactly what the general reader gives."""

import gzip
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from ssg_bayes.cli import main
from ssg_bayes.data import reading
from ssg_bayes.data.files import decoding, delimited, grid, plain

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "firm": [f"firm {i % 7}" for i in range(150)],
        "RE": RNG.normal(size=150),
        "count": RNG.integers(-5, 5000, 150),
        "whole": RNG.integers(9, size=150).astype(float),
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines()


def with_row(text, place=130):
    """Put in a row, below the lines by which the file is first judged."""
    return "\n".join([*LINES[:place], text, *LINES[place:]]) + "\n"


QUICK = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "blank last lines": CLEAN + "\n\n",
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", ", "),
    "european": FRAME.to_csv(index=False, sep=";", decimal=","),
    "title": "# a comment\nFirms\n\n" + CLEAN,
    "no header": "\n".join(LINES[1:]),
    "one column": FRAME[["RE"]].to_csv(index=False),
    "row numbers": FRAME.to_csv(),
    "row names": FRAME.rename(index="r{}".format).to_csv(),
    "quoted comma": with_row('"Acme, Ltd",1.5,2,3.0'),
    "missing": with_row("NA,,NA,n/a"),
    "infinite": with_row("null,-inf,1,2.5"),
    "repeated name": CLEAN.replace("count", "RE"),
    "true and false": FRAME.assign(firm=FRAME["RE"] > 0).to_csv(index=False),
}
SLOW = {
    "short row": with_row("a,1.5,2"),
    "long row": with_row("a,1.5,2,3,4"),
    "short row and a quoted comma": with_row('"a,b",1.5,2'),
    "blank row": with_row(",,,"),
    "blank line": with_row(""),
    "line break in text": with_row('"a\nb",1.5,2,3'),
    "open quote": with_row('"a,1.5,2,3'),
    "typo": with_row("a,1.5x,2,3"),
    "true among numbers": with_row("a,True,2,3"),
    "thousands": with_row('a,"1,234.5",2,3'),
    "point among commas": QUICK["european"] + "a;1.250;2;3\n",
    "integer with a point": with_row("a,1.5,2.00,3"),
    "huge integer": with_row("a,1.5,9007199254740993,3"),
    "totals": CLEAN + "Total," + ",".join(map(str, FRAME.iloc[:, 1:].sum())),
    "unlabelled sums": CLEAN + "all," + ",".join(map(str, FRAME.iloc[:, 1:].sum())),
    "footnote": CLEAN + "Source: a survey,,,\n",
    "text that turns to numbers": CLEAN + "7,1.5,2,3.0\n" * 200,
    "ambiguous mark": "a;b\n" + "1.250;2\n" * 150,
}


def outcome(path):
    """Return the frame or the error's text, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = reading.read_table(path)
        except ValueError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("form", [*QUICK, *SLOW])
def test_both_readers_agree(form, tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    path.write_bytes((QUICK | SLOW)[form].encode())
    monkeypatch.setattr(plain, "LEAST_BYTES", np.inf)
    expected, notes = outcome(path)
    monkeypatch.setattr(plain, "LEAST_BYTES", 0)
    if form in QUICK:
        monkeypatch.delattr(delimited.Delimited, "whole")  # the general reader cannot step in
    found, found_notes = outcome(path)
    assert found_notes == notes
    if isinstance(expected, str):
        assert found == expected
    else:
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
        assert found.attrs == expected.attrs


def test_a_file_past_a_limit_is_refused_before_it_is_split_or_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    monkeypatch.delattr(delimited.Delimited, "whole")
    monkeypatch.setattr(grid, "MAX_CELLS", 500)
    for text in CLEAN, "1," * 100_000:
        path.write_text(text)
        with pytest.raises(ValueError, match="beyond the limits"):
            reading.read_table(path)
    path.write_bytes(gzip.compress(CLEAN.encode()))
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 4000)
    monkeypatch.delattr(gzip, "GzipFile")
    with pytest.raises(ValueError, match="larger than the limit"):
        reading.read_table(path)


@pytest.mark.parametrize(
    ("suffix", "options", "message"),
    [
        ("csv", "-k 2", "has 300 columns, and the limit is 100"),
        ("xlsx", "-k 2", "has 300 columns, and the limit is 100"),
        ("csv", "-k 101 --columns v1", "-k must be from 1 to 100"),
        ("csv", "-k 2 --skew-dim 9 --columns v1", "--skew-dim must be from 1 to 8"),
    ],
)
def test_a_command_refuses_from_the_top_of_a_file(
    suffix, options, message, tmp_path, monkeypatch, capsys
):
    wide = pd.DataFrame(RNG.normal(size=(12, 300))).add_prefix("v").assign(id=range(12), kind="a")
    path = tmp_path / f"wide.{suffix}"
    (wide.to_csv if suffix == "csv" else wide.to_excel)(path, index=False)
    monkeypatch.delattr("ssg_bayes.cli.inputs.read_table")
    assert main(["fit", str(path), *options.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and len(line) < 200


def test_a_refusal_does_not_wait_for_jax():
    code = "import sys, ssg_bayes.cli as c; c.main('fit ais -k 101'.split()); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "pandas" in modules.split() and "jax" not in modules.split()

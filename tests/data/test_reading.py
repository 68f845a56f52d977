"""A file saved another way gives the clean file's numbers, or an error that names the cause."""

import gzip
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssg_bayes import datasets
from ssg_bayes.data.columns import choose_columns
from ssg_bayes.data.files import decoding, grid
from ssg_bayes.data.reading import ReadingWarning, read_table

ROWS = [["Café Noël", -62.8, 1250.5], ["Acme Ltd", 3.3, 35.0], ["Fjord AS", 18.1, 7.25]]
NUMBERS = [row[1:] for row in ROWS]
HEADER = "firm,RE,size\n"
BODY = "Café Noël,-62.8,1250.5\nAcme Ltd,3.3,35\nFjord AS,18.1,7.25\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    """Save text, bytes or a dict of sheets; return the frame, with the warnings in ``.notes``."""

    def read(content, **options):
        path = tmp_path / "table"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                page = book.create_sheet(title)
                for row in rows:
                    page.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = read_table(path, **options)
        assert all(warning.category is ReadingWarning for warning in caught)
        read.notes = " ".join(str(warning.message) for warning in caught)
        return frame

    return read


NAMES = ["firm", "RE", "size"]
SAME = {  # the form: its content, and the warning that it must give
    "clean": (CLEAN, ""),
    **{code: (CLEAN.encode(code), "") for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "stray byte": (CLEAN.encode().replace(b"Acme", b"Acm\xe9"), "line 3 has a byte"),
    "gzip": (gzip.compress(CLEAN.encode(), mtime=0), ""),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "pipes": (CLEAN.replace(",", "|"), ""),
    "padded": (CLEAN.replace(",", " , "), ""),
    "quoted": (re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN), ""),
    "sep line": ("sep=;\n" + EUROPEAN, ""),
    "decimal commas": (EUROPEAN, ""),
    "thousands points": (EUROPEAN.replace("1250", "1.250"), ""),
    "thousands spaces": (EUROPEAN.replace("1250", "1\u202f250"), ""),
    "thousands commas": (CLEAN.replace("1250.5", '"1,250.5"'), ""),
    "brackets": (CLEAN.replace("-62.8", "(62.8)"), ""),
    "trailing minus": (CLEAN.replace("-62.8", "62.8-"), ""),
    "typographic minus": (CLEAN.replace("-", "\u2212"), ""),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n\n,,\n  \n"), ""),
    "empty columns": (re.sub(r"(?m)^(.+)$", r",\1,", CLEAN), ""),
    "trailing delimiter": (HEADER + BODY.replace("\n", ",\n"), ""),
    "line break in text": (CLEAN.replace("Acme Ltd", '"Acme\nLtd"'), ""),
    "comments": ("# made by me\n# in 2024\n" + CLEAN, ""),
    "title": ("Firms\n" + CLEAN, "skipped line 1"),
    "padded title": ("Firms,,\n,,\n" + CLEAN, "skipped line 1"),
    "title with commas": ("Firms, by size, 2024\n" + CLEAN, "skipped line 1"),
    "export details": ("Rows,3\nVersion,2.1\n\n" + CLEAN, "skipped line 1"),
    "group names": (",Ratios,Ratios\n" + CLEAN, "skipped line 1"),
    "units": (HEADER + ",%,(kg)\n" + BODY, "row of units"),
    "totals": (CLEAN + "Total,-41.4,1292.75\nMean,-13.8,430.92\n", "summary .*line 5"),
    "footnote": (CLEAN + "\nSource: a survey, 2024\n", "below the table"),
    "write.csv": (
        '"",' + HEADER + "".join(f'"{i + 1}",{x}\n' for i, x in enumerate(BODY.split("\n")[:3])),
        "",
    ),
    "write.table": (
        '"firm" "RE" "size"\n"1" "Café Noël" -62.8 1250.5\n"2" "Acme Ltd" 3.3 35\n'
        '"3" "Fjord AS" 18.1 7.25\n',
        "",
    ),
    "xlsx": ({"Data": [NAMES, *ROWS]}, ""),
    "xlsx offset": ({"Data": [[], *([None, *row] for row in [NAMES, *ROWS])]}, ""),
    "xlsx notes first": ({"Notes": [["Version", 2]], "Data": [NAMES, *ROWS]}, ""),
    "xlsx text": ({"Data": [NAMES, ["Café Noël", "-62,8", "1.250,5"], *ROWS[1:]]}, ""),
    "xlsx totals": ({"Data": [NAMES, *ROWS, ["Total", "=SUM(B2:B4)"]]}, "summary"),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(read, form):
    content, note = SAME[form]
    frame = read(content)
    assert list(frame) == NAMES
    assert frame["firm"][0] == "Café Noël"
    assert choose_columns(frame)[0].to_numpy().tolist() == NUMBERS
    assert re.search(note, read.notes) if note else not read.notes


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1.5,2\n3,4\n", {}, {"x0": [1.5, 3], "x1": [2, 4]}),
        ("1,5;2,5\n3,5;4\n", {}, {"x0": [1.5, 3.5], "x1": [2.5, 4]}),
        ("1,5 2,5\n3,5 4,5\n", {}, {"x0": [1.5, 3.5], "x1": [2.5, 4.5]}),
        ("f,1.5\nm,2.5\n", {}, {"x0": ["f", "m"], "x1": [1.5, 2.5]}),
        ("1.5\n2.5\n", {}, {"x0": [1.5, 2.5]}),
        ("Title\n1.5,2\n3,4\n", {}, {"x0": [1.5, 3], "x1": [2, 4]}),
        ("body mass\n1.5\n2.5\n", {}, {"body mass": [1.5, 2.5]}),
        ("Title\n\nmass\n1.5\n2.5\n", {}, {"mass": [1.5, 2.5]}),
        ("mass\n1,5\n2,5\n", {}, {"mass": [1.5, 2.5]}),
        ("1,5\n2,5\n", {"decimal": ","}, {"x0": [1.5, 2.5]}),
        ("a,b\n1,5\n2,7\n", {}, {"a": [1, 2], "b": [5, 7]}),
        ("m,s\n1,5\n2,7\n", {}, {"m": [1, 2], "s": [5, 7]}),
        ("a, kg;b, m\n1,5;2,5\n3,5;4,5\n", {}, {"a, kg": [1.5, 3.5], "b, m": [2.5, 4.5]}),
        (
            "n,v\nPlot 1234 A,3\nPlot 1235 B,4\n",
            {},
            {"n": ["Plot 1234 A", "Plot 1235 B"], "v": [3, 4]},
        ),
        ("    a   b\n1 1.5 2.0\n2 3.5 4.0\n", {}, {"a": [1.5, 3.5], "b": [2, 4]}),
        ('"x"\n"1" 1.5\n"2" 3.5\n', {}, {"x": [1.5, 3.5]}),
        ("Old Faithful\na b\n1.5 2\n3.5 4\n", {}, {"a": [1.5, 3.5], "b": [2, 4]}),
        ("The Old Faithful geyser\na b\n1.5 2\n3.5 4\n", {}, {"a": [1.5, 3.5], "b": [2, 4]}),
        ("# a b\n1.5e+00 2e0\n3.5 4\n", {}, {"a": [1.5, 3.5], "b": [2, 4]}),
        ("0,1\n1.5,2.5\n3.5,4.5\n", {}, {"0": [1.5, 3.5], "1": [2.5, 4.5]}),
        (",0,1\n0,1.5,2.5\n1,3.5,4.5\n", {}, {"0": [1.5, 3.5], "1": [2.5, 4.5]}),
        (",a\n0,1.5\n1,3.5\n", {}, {"a": [1.5, 3.5]}),
        ("n,2019,2020\np,1,5\nq,3,4\n", {}, {"n": ["p", "q"], "2019": [1, 3], "2020": [5, 4]}),
        ("a,2020\n1.5,5\n3.5,4\n", {}, {"a": [1.5, 3.5], "2020": [5, 4]}),
        ("Na,K\n1.5,5\n3.5,4\n", {}, {"Na": [1.5, 3.5], "K": [5, 4]}),
        ("Na\n1.5\n3.5\n", {}, {"Na": [1.5, 3.5]}),
        ("0.5mm,1.0mm\n1.5,5\n3.5,4\n", {}, {"0.5mm": [1.5, 3.5], "1.0mm": [5, 4]}),
        ("7,3\n1,5\n", {"header": True}, {"7": [1], "3": [5]}),
        ("x\n\n7,3\n1.5,5\n", {"header": 3}, {"7": [1.5], "3": [5]}),
        ("0,1\n1.5,2.5\n", {"header": False}, {"x0": [0, 1.5], "x1": [1, 2.5]}),
        ("Body fat\th\n1\t2\n3\t4\n", {}, {"Body fat": [1, 3], "h": [2, 4]}),
        ("Plot 10 A\t1\nPlot 11 A\t2\n", {}, {"x0": ["Plot 10 A", "Plot 11 A"], "x1": [1, 2]}),
        ("a\t\tb\n1.5\t2\n3\t\t4\n", {}, {"a": [1.5, 3], "b": [2, 4]}),
        ("My results\n\nx\th\n1\t2\n3\t4\n", {}, {"x": [1, 3], "h": [2, 4]}),
        ("My results\n\n9 2 7\n3 4 1\n", {}, {"x0": [9, 3], "x1": [2, 4], "x2": [7, 1]}),
        ("Table 1: mass, 2024\n\np,1.5\nq,2\n", {}, {"x0": ["p", "q"], "x1": [1.5, 2]}),
        ("Table 1: mass, 2024\n\n,h\n1,75\n2,78\n", {}, {"h": [75, 78]}),
        ("-0,5\n2,5\n", {}, {"x0": [-0.5, 2.5]}),
        ("a,a\n1,5\n", {}, {"a": [1], "a.1": [5]}),
        ("a;b\n1,250;2\n", {"decimal": "."}, {"a": [1250], "b": [2]}),
        ("a;b\n1.250;2,5\n", {}, {"a": [1250], "b": [2.5]}),
        ("a,b\n1.250,2\n", {}, {"a": [1.25], "b": [2]}),
        ("a:b\n1:2\n", {"delimiter": ":"}, {"a": [1], "b": [2]}),
        ("n,v\np,1\nq,2\nTotal,9\n", {}, {"n": ["p", "q", "Total"], "v": [1, 2, 9]}),
        ("вес,b\n1,5\n".encode("koi8-r"), {"encoding": "koi8-r"}, {"вес": [1], "b": [5]}),
        ({"S": [["a", "b"], [1.234, "2,5"]]}, {}, {"a": [1.234], "b": [2.5]}),
        ({"S": [["a"], [1]], "T": [["b"], [2]]}, {"sheet": "T"}, {"b": [2]}),
        ({"S": [["a"], [1]], "T": [["b"], [2]]}, {"sheet": 2}, {"b": [2]}),
    ],
)
def test_small_tables(read, content, options, expected):
    assert read(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("3.3", "3.3o"), {}, "'3.3o' in line 3, column 'RE'"),
        (CLEAN.replace("-62.8", "x"), {}, "'x' in line 2, column 'RE'"),
        (CLEAN.replace("3.3", "3_3"), {}, "'3_3' in line 3"),
        (CLEAN.replace("3.3", "10²"), {}, "'10²' in line 3"),
        (CLEAN.replace("3.3", '"3,3"'), {}, "'3,3' in line 3.*decimal mark '.'"),
        (BODY.replace("-62.8", "-62.8x"), {}, "'-62.8x' in line 1"),
        ("1.5x\n2.5\n3.5\n", {}, "'1.5x' in line 1"),
        ("a\noops\n1.5\n2.5\n", {}, "'oops' in line 2"),
        ("a\n1.5\n2.5\noops\n", {}, "'oops' in line 4"),
        ("a,b\n1.5,2\n3.5,4\n\na,b\n5,6\n7,8\n", {}, "'a' in line 5"),
        ("a;b\n1.125;1\n2.25;1\n3,125;1\n0.125;1\n", {}, "'3,125' in line 4"),
        ({"S": [NAMES, *ROWS, ["X", "#DIV/0!", 1]]}, {}, "'#DIV/0!' in row 5, column 'RE'"),
        ({"S": [NAMES, *ROWS, ["X", "=1+1", 1]]}, {}, "'=1\\+1' in row 5"),
        ("a;b\n1,250;2\n", {}, "'1,250' in line 2, column 'a', is ambiguous"),
        ("a;b\n1.250;2\n", {}, "'1.250' in line 2.*Give the decimal mark"),
        (CLEAN.replace("1250", "1,250"), {}, "line 2 .* has 4 field"),
        (CLEAN.replace("3.3,", ""), {}, "line 3 .* has 2 field"),
        ("a b\n1.5 2\n3.5\n4 5\n", {}, "line 3 .* has 1 field"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "line 1.* 2"),
        (CLEAN.replace("Acme", '"Acme'), {}, "line 3 has a quote that is not closed"),
        ("400,410\n" + "1.5,2.5\n" * 10, {}, "line 1 .* could be names or data"),
        ({"S": ROWS, "T": ROWS}, {}, "several sheets .*'S', 'T'"),
        ({"Data": ROWS}, {"sheet": "data"}, "Did you mean 'Data'"),
        (CLEAN, {"sheet": 1}, "not a workbook"),
        (CLEAN, {"header": 0}, "line number, must be at least 1"),
        (CLEAN, {"header": 9}, "past the end"),
        (CLEAN, {"encoding": "ascii"}, "line 2 is not valid ascii"),
        (CLEAN, {"encoding": "utf-9"}, "not a known text encoding"),
        (CLEAN, {"delimiter": "::"}, "one character"),
        ("", {}, "empty"),
        (HEADER, {}, "no rows of data"),
        ("a,b\nx,y\n", {}, "no numeric column"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
        (b"PK\x03\x04 cut short", {}, "damaged workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], {}, "damaged gzip"),
        (bytes(range(256)), {}, "not a text file"),
        ('[{"a": 1}]', {}, "JSON"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        choose_columns(read(content, **options))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Масса тела,Температура воздуха", "cp1251"), ("たいじゅう,しんちょう", "cp932")],  # noqa: RUF001
)
def test_other_code_pages_keep_their_numbers_and_warn(read, text, encoding):
    frame = read(f"{text}\n1.5,2\n3.5,4\n".encode(encoding))
    assert frame.to_numpy().tolist() == [[1.5, 2], [3.5, 4]]
    assert "give the encoding" in read.notes


@pytest.mark.parametrize("name", ["ais", "crabs", "faithful", "sp500"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), (" ", "."), ("\t", ",")])
@pytest.mark.parametrize("index", [False, True])
def test_what_pandas_writes_comes_back_exactly(read, name, sep, decimal, index):
    frame = datasets.load(name)
    text = frame.to_csv(sep=sep, decimal=decimal, index=index)
    pd.testing.assert_frame_equal(read(text), frame, check_exact=True)
    assert not read.notes


def test_one_comma_a_line_and_no_header_is_a_stated_guess(read):
    assert read("1,5\n2,7\n").to_numpy().tolist() == [[1, 5], [2, 7]]
    assert "give the decimal mark" in read.notes


def test_missing_values_stay_in_their_rows(read):
    frame = read("n,a,b\np,NA,\nq,1.5,n/a\nr,inf,2\ns,,\n")
    np.testing.assert_array_equal(frame["a"], [np.nan, 1.5, np.inf, np.nan])
    np.testing.assert_array_equal(frame["b"], [np.nan, np.nan, 2, np.nan])
    np.testing.assert_array_equal(read("1,5;\n2,5;3\n4;5\n")["x1"], [np.nan, 3, 5])
    np.testing.assert_array_equal(read("a\n1.5\nNA\n2\n")["a"], [1.5, np.nan, 2])
    np.testing.assert_array_equal(read("a,b\nNA,NA\n1.5,2\n3,4\n")["a"], [np.nan, 1.5, 3])


def test_a_mistyped_cell_warns_and_can_be_bypassed(read):
    frame = read(CLEAN.replace("3.3", "oops"))
    assert "'oops' in line 3" in read.notes
    chosen, left_out = choose_columns(frame, [" SIZE"])
    assert chosen.to_dict("list") == {"size": [1250.5, 35, 7.25]}
    assert left_out == {"firm": "not asked for", "RE": "not asked for"}
    frame.loc[1, "RE"] = 3.3
    assert choose_columns(frame)[0].to_numpy().tolist() == NUMBERS


def test_left_out_columns_have_reasons(read):
    rows = [f"r{i},{i},{7 * i},{i * i}.5,2024-01-0{i},{i}%,,{i * i}\n" for i in range(1, 7)]
    frame = read(",n,firm_id,x,day,share,gap,count\n" + "".join(rows))
    chosen, left_out = choose_columns(frame)
    assert list(chosen) == ["x", "count"]
    assert chosen.index[0] == "r1"
    assert left_out == {
        "(first column)": "row names",
        "n": "row numbers or identifiers",
        "firm_id": "row numbers or identifiers",
        "day": "text, such as '2024-01-01'",
        "share": "numbers with a unit or symbol, such as '1%'",
        "gap": "no values",
    }
    assert list(choose_columns(frame, ["x", "n"])[0]) == ["x", "n"]
    for columns, message in [(["cuont"], "mean 'count'"), (["day"], "text"), (["x", "x"], "twice")]:
        with pytest.raises(ValueError, match=message):
            choose_columns(frame, columns)


def test_missing_files_and_limits(read, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"absent\.csv: No such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path)
    monkeypatch.setattr(grid, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="10 cells"):
        read(CLEAN)
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10_000)
    for content in "1\n" * 6000, gzip.compress(b"1\n" * 6000), {"S": [[1]] * 500}:
        with pytest.raises(ValueError, match=r"limit of 0\.01 MB"):
            read(content)

"""Get a file's bytes, and work out how its text is encoded."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from ssg_bayes.runtime.messages import Message, Option

MAX_FILE_BYTES = 1_000_000_000
_MOST_PACKING = 1032  # gzip shrinks nothing by more than this factor

_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\0": "a Feather file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x89HDF": "an HDF5 or netCDF file",
    rb"RD[XA]\d\n|X\n\0\0": "an R data file",
    rb"%PDF-": "a PDF file",
    rb"(?i)\s*<(!doctype|html|table|\?xml)": "an HTML or XML file",
    rb'\s*(\{\s*"|\[\s*[\[{])': "a JSON file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "mac_roman"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "big5"]


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """Return the file's content, unpacked if it is gzipped; or at most ``most`` bytes of it."""
    if path.is_dir():
        raise ValueError("it is a folder, not a file.")
    too_large = f"it is larger than the limit of {MAX_FILE_BYTES / 1e6:,g} MB."
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(too_large)
    with path.open("rb") as file:
        content = file.read(most)
    if content.startswith(b"\x1f\x8b"):
        stated = int.from_bytes(content[-4:], "little")  # gzip ends with its unpacked size
        if most is None and MAX_FILE_BYTES < stated < _MOST_PACKING * len(content):
            raise ValueError(f"either it is cut short, or unpacked {too_large}")
        try:
            unpacker = gzip.GzipFile(fileobj=io.BytesIO(content))
            content = unpacker.read(MAX_FILE_BYTES + 1 if most is None else most // 2)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"it is a damaged gzip file ({error}).") from error
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(too_large)
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, content[:200]):
            raise ValueError(f"it is {kind}. Save it as CSV or xlsx.")
    return content


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Recode text as UTF-8, without byte-order marks or padding. A guess is added to ``notes``."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None:
        if re.search(rb"[\x01-\x08\x0e-\x19]", content[:4096]):
            raise ValueError("it is not a text file. Save it as CSV or xlsx.")
        if content.isascii() and b"\0" not in content:
            return content.removesuffix(b"\x1a")
        text = _decode_unmarked(content, notes)
    else:
        try:
            text = content.decode(encoding)
        except LookupError as error:
            raise ValueError(
                Message(Option("encoding", encoding), " is not a known text encoding.")
            ) from error
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(
                Message(
                    f"line {line} is not valid {encoding}. Give the right ", Option("encoding"), "."
                )
            ) from error
    return text.replace("\ufeff", "").replace("\0", "").removesuffix("\x1a").encode()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave a zero in every other byte.
    even, odd = content[:4096:2], content[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode_unmarked(content: bytes, notes: list[str]) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        start = max(content.rfind(b"\n", 0, error.start), 0)
    text = content.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    top = text[:65536]
    if len(re.findall("[\x80-\ud7ff]", top)) > len(stray.findall(top)):  # mostly valid UTF-8
        notes.append(f"line {line} has a byte that is not UTF-8; such bytes were read as cp1252.")
        return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
    sample = content[start : start + 65536].rsplit(b"\n", 1)[0] or content[start:]
    encoding = _guess_code_page(sample)
    notes.append(
        Message(
            f"line {line} is not UTF-8, so the file was read as {encoding}. The numbers do not "
            "depend on this guess; if names look wrong, give the encoding, as in ",
            Option("encoding", "cp1251"),
            ".",
        )
    )
    return content.decode(encoding, "replace")


def _guess_code_page(sample: bytes) -> str:
    """Western text has its accents one or two at a time, too few for a statistical detector."""
    if not re.search(rb"[\x80-\xff]{4}", sample) and not re.search(rb"[\x81\x8d\x8f\x90]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", sample)[:2000])
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"

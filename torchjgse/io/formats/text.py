"""Decode a text file and cut its lines into fields."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from torchjgse.io.formats.body import build_table
from torchjgse.io.formats.header import Row
from torchjgse.io.request import Request
from torchjgse.io.table import BYTES_PER_CELL, REMEDY, Table
from torchjgse.io.vocabulary import MISSING, is_value
from torchjgse.memory import require_memory

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_POINT_OR_GROUP = re.compile(r"(?<![\d.:])\d{1,3}\.\d{3}(?![\d.])")
_SAMPLE_BYTES = 1 << 20
_BYTES_PER_LINE = 300  # Its keys, as text and as numbers.


def read_text(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    encoding = request.encoding or _marked_encoding(sample, path)
    size = path.stat().st_size
    n_cells = len(re.findall(rb"[,;|\t\n]| +", sample)) * size // len(sample)
    n_lines = sample.count(b"\n") * size // len(sample)
    require_memory(
        3 * size + n_cells * BYTES_PER_CELL + n_lines * _BYTES_PER_LINE,
        f"reading {path.name!r}",
        REMEDY,
    )

    encoding = _check_encoding(path, encoding, request)
    with path.open(encoding=encoding, newline="") as file:
        top = [file.readline().removeprefix("\ufeff"), *islice(file, 200)]
        declared = re.fullmatch(r'"?sep=(.)"?\s*', top[0])
        if declared:
            top[0] = "\n"
        separator = request.separator or (declared[1] if declared else _detect_separator(top))
        separator = _SEPARATOR_NAMES.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise ValueError(
                f"the separator option must be one character, 'tab' or 'space', not {separator!r}"
            )
        if separator != "," and request.separator is None:
            request.decide(f"Split the fields at {_SEPARATORS.get(separator, repr(separator))}.")
        table = build_table(_rows(chain(top, file), separator), "line", request, separator == " ")
    # Semicolons come from the locales in which 1.234 is more than a thousand.
    if separator == ";" and table.decimal is None and any(map(_POINT_OR_GROUP.search, top)):
        request.doubt(
            "Read numbers like 1.234 with a decimal point; if it groups thousands, set the "
            "decimal option to ','."
        )
    return table


def _marked_encoding(sample: bytes, path: Path) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    if b"\0" not in sample:
        return None
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise ValueError(
        f"{path.name!r} is not a text, Excel, Parquet, Stata, R, MATLAB or .npy file; "
        "unpack it if it is an archive, or export it as CSV"
    )


def _check_encoding(path: Path, encoding: str | None, request: Request) -> str:
    if encoding is not None:
        if not _decodes(path, encoding):
            raise ValueError(
                f"{path.name!r} is not valid {encoding}; name its encoding with the encoding option"
            )
        return encoding
    if _decodes(path, "utf-8"):
        return "utf-8"
    # Code pages agree on digits, so a wrong guess can garble names but never numbers.
    guess = "cp1252" if _decodes(path, "cp1252") else "latin-1"
    request.doubt(
        f"The file is not UTF-8, so it was read as {guess}; "
        "if the names look wrong, give the encoding option."
    )
    return guess


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding) as file:
            while file.read(_SAMPLE_BYTES):
                pass
    except UnicodeError:
        return False
    except LookupError:
        raise ValueError(f"the encoding option {encoding!r} names no known encoding") from None
    return True


def _detect_separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of numbers and dates.

    Counting separators would not do: decimal commas are as regular as the semicolons between them.
    """
    sample = [line[:2000] for line in lines if line.strip()][-30:]

    def share_of_values(separator: str) -> float:
        rows = [_split(line, separator) for line in sample]
        cells = [cell.strip() for row in rows for cell in row]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows) or not cells:
            return 0
        return sum(is_value(cell) or cell in MISSING for cell in cells) / len(cells)

    shares = {separator: share_of_values(separator) for separator in _SEPARATORS}
    # Spaces also occur within dates and free text, so they are the last resort.
    if max(share for separator, share in shares.items() if separator != " ") > shares[" "] / 2:
        del shares[" "]
    return max(shares, key=shares.__getitem__) if any(shares.values()) else ","


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.strip(" \r\n")], delimiter=separator, skipinitialspace=True))


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    finished = False

    def watched() -> Iterator[str]:
        nonlocal finished
        yield from lines
        finished = True

    reader = csv.reader(watched(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if finished:  # The reader ran off the end of the file inside this row.
                raise csv.Error
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} opens a quote that is never closed, or is not split by {separator!r}; "
            "mend the line or give the separator option"
        ) from None

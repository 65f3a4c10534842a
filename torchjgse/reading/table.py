"""Gather the rows of a text file or a sheet into a table with named columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from torchjgse.data.keywords import suggested_role
from torchjgse.data.notes import count
from torchjgse.exceptions import quote_names
from torchjgse.reading.header import PROBED_COLUMNS, Profile, Row, find_header
from torchjgse.reading.numbers import as_text, detect_decimal
from torchjgse.reading.request import Request

# The parser's two offsets for each cell, and the float64 copies that are alive at once.
BYTES_PER_CELL = 40
REMEDY = "keep fewer rows or columns, or save the series as a .npy file, which is not loaded whole"

# Before 3.1, pandas' default parser could get the last digit wrong.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average)\b")


@dataclass
class Table:
    """Cells under unique names. The index numbers the lines or rows of the file."""

    frame: pd.DataFrame
    blocks: np.ndarray  # For each row, the number of blank stretches above it.
    decimal: str | None = None  # None where nothing in the file settles it.
    codes: dict[str, str] = field(default_factory=dict)  # FRED's transformation codes.
    only_series: bool = False  # A bare array, in which no column is taken for a key unasked.


def build_table(rows: Iterator[Row], unit: str, request: Request) -> Table:
    """Build a table from rows of text; ``unit`` is "line" for a text file, "row" for a sheet."""
    top = _take_top(rows)
    if unit == "row":
        # A sheet does not store the empty cells that end a row.
        width = max((len(row.cells) for row in top), default=0)
        top, rows = list(_padded(top, width)), _padded(rows, width)
    profile = Profile(top, request.missing)
    header = find_header(top, profile, unit, request)
    names = _fit_to_data(header.names, profile, request)
    below = (row for row in chain(top, rows) if row.line > header.last_line)
    body, lines, blocks = _copy_body(below, len(names), profile, unit, request)

    sample = (row.cells[:PROBED_COLUMNS] for row in top if row.line > header.last_line)
    decimal = request.decimal or detect_decimal(chain.from_iterable(sample), request)
    # Keys stay text, so that subject 007 is not subject 7.
    keys = profile.text_columns.intersection(range(len(names))) | {
        position
        for position, name in enumerate(names)
        if name is not None and (name in request.keys or suggested_role(name))
    }
    frame = pd.read_csv(
        body,
        header=None,
        converters=dict.fromkeys(keys, _shield),
        na_values=list(profile.missing),
        keep_default_na=False,
        skip_blank_lines=False,
        decimal=decimal or ".",
        low_memory=False,  # Reading in pieces costs pieces times columns, and mixes types.
        **_EXACT,
    )
    frame.index = pd.Index(lines, name=unit)
    codes = {name: code for name, code in zip(names, header.codes, strict=False) if name}
    return Table(name_columns(frame, names, request), np.array(blocks), decimal, codes)


def _shield(cell: str) -> str:
    """Keep pandas from taking the ticker NA for a missing value. Text is trimmed before use."""
    return " " + cell.strip()


def name_columns(frame: pd.DataFrame, names: list[str | None], request: Request) -> pd.DataFrame:
    """Label the columns. The first one in use may stay unnamed: it holds the row labels."""
    kept: dict[int, str] = {}
    for position, name in enumerate(names):
        if name == "":
            if as_text(frame.iloc[:, position]).eq("").all():
                continue
            name = f"x{position}" if kept else ""
        if name is not None:
            kept[position] = name
    repeated = {name for name, times in Counter(kept.values()).items() if times > 1}
    needed = repeated & {*request.columns, *request.keys} if request.columns else repeated
    if needed := needed - set(request.exclude):
        raise ValueError(
            f"more than one column is named {quote_names(sorted(needed))}; rename them, or give "
            "the exclude or header option"
        )
    first = {name: position for position, name in reversed(kept.items())}
    positions = sorted(first.values())
    if len(positions) < frame.shape[1]:
        frame = frame.iloc[:, positions]
    frame.columns = pd.Index([kept[position] for position in positions], dtype=object)
    return frame


def _take_top(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to get past any preamble, but few of them where they are very wide."""
    top, n_cells = [], 0
    for row in rows:
        top.append(row)
        n_cells += len(row.cells)
        if len(top) >= 500 or (len(top) >= 12 and n_cells > 100_000):
            break
    return top


def _padded(rows: Iterable[Row], width: int) -> Iterator[Row]:
    return (Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows)


def _fit_to_data(names: list[str | None], profile: Profile, request: Request) -> list[str | None]:
    if len(names) == profile.width + 1 and names[0] == "":
        return names[1:]
    # One name over two fields is more likely a single column with decimal commas.
    if 1 < len(names) == profile.width - 1 and any(row.cells[-1].strip() for row in profile.sample):
        labels = [row.cells[0] for row in profile.sample]
        if len(set(labels)) == len(labels):
            request.decide("The header is one field short, so the first field holds row names.")
            return ["", *names]
    while len(names) > profile.width and not names[-1]:
        names = names[:-1]
    return names


def _copy_body(
    rows: Iterator[Row], width: int, profile: Profile, unit: str, request: Request
) -> tuple[io.BytesIO, list[int], list[int]]:
    """Write the rows of data as plain CSV, with the line and the block of each.

    pandas would pad a short row in silence, and could not say which line a value came from.
    """
    text = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(text)
    lines: list[int] = []
    blocks: list[int] = []
    block, after_blank = 0, False
    held: list[Row] = []  # Rows that are a footer unless more data follow.
    for newest in rows:
        held.append(newest)
        if _could_be_footer(newest, profile):
            continue
        for row in held:
            if len(row.cells) <= 1 and row.is_empty:
                after_blank = bool(lines)
                continue
            if not row.is_empty and (len(row.cells) < width or any(row.cells[width:])):
                raise ValueError(
                    f"{unit} {row.line} has {count(len(row.cells), 'field')} but the header has "
                    f"{width}; mend the {unit}, or give the separator or header option"
                )
            block, after_blank = block + after_blank, False
            writer.writerow([""] * width if row.is_empty else row.cells[:width])
            lines.append(row.line)
            blocks.append(block)
        held.clear()
    if not lines:
        raise ValueError("the file has no rows of numbers below its header")
    if footer := [row for row in held if not row.is_empty]:
        request.decide(f"Skipped the notes or totals from {unit} {footer[0].line} on.")
    body = text.detach()
    body.seek(0)
    return body, lines, blocks


def _could_be_footer(row: Row, profile: Profile) -> bool:
    label = next(filter(None, map(str.strip, row.cells)), "")
    if label.lstrip("-")[:1].isdigit():  # Nearly every row ends here, which keeps long files quick.
        return False
    if not label or (_SUMMARY.match(label) and not profile.is_data(row)):
        return True
    start = Row(row.line, row.cells[:8])
    if 2 * len(profile.values(start)) >= len(start.cells) or not profile.words(start):
        return False
    return len(row.cells) < profile.width or not profile.words(start) <= profile.text_columns

"""Gather the rows of a text file or a sheet into a table with named columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from torchjgse.data.keywords import suggested_role
from torchjgse.data.notes import quote_all
from torchjgse.reading.body import copy_body, one_table
from torchjgse.reading.header import PROBED_COLUMNS, Profile, Row, find_header
from torchjgse.reading.numbers import as_text, detect_decimal
from torchjgse.reading.request import Request
from torchjgse.reading.stamps import present

# The parser's two offsets for each cell, and the float64 copies that are alive at once.
BYTES_PER_CELL = 40
REMEDY = "keep fewer rows or columns, or save the series as a .npy file, which is not loaded whole"

# Before 3.1, pandas' default parser could get the last digit wrong.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass
class Table:
    """Cells under unique names. The index numbers the lines or rows of the file."""

    frame: pd.DataFrame
    blocks: np.ndarray  # For each row, the number of blank stretches above it.
    decimal: str | None = None  # None where nothing in the file settles it.
    codes: dict[str, str] = field(default_factory=dict)  # FRED's transformation codes.
    only_series: bool = False  # No column is taken for a key unasked, as in a bare array.
    # The keys that the layout itself gave: a header of times, an index, the names of files.
    time: str | None = None
    group: list[str] = field(default_factory=list)
    file: str | None = None
    partial: list[str] = field(default_factory=list)  # The columns that some file lacks.


def build_table(rows: Iterator[Row], unit: str, request: Request, by_spaces: bool = False) -> Table:
    """Build a table from rows of text; ``unit`` is "line" for a text file, "row" for a sheet."""
    rows = one_table(rows, unit, request)
    top = _take_top(rows)
    if unit == "row":
        # A sheet does not store the empty cells that end a row.
        width = max((len(row.cells) for row in top), default=0)
        top, rows = list(_padded(top, width)), _padded(rows, width)
    profile = Profile(top, request.missing, by_spaces)
    header = find_header(top, profile, unit, request)
    names = header.names = _fit_to_data(header.names, profile, request)
    below = (row for row in chain(top, rows) if row.line > header.last_line)
    body, lines, blocks = copy_body(below, header, profile, unit, request)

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


def unused_name(name: str, taken: pd.Index) -> str:
    while name in taken:
        name += "_"
    return name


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
    kept = _without_side_table(frame, names, kept, request)
    _refuse_repeated_names(frame, kept, request)
    first = {name: position for position, name in reversed(kept.items())}
    positions = sorted(first.values())
    if len(positions) < frame.shape[1]:
        frame = frame.iloc[:, positions]
    frame.columns = pd.Index([kept[position] for position in positions], dtype=object)
    return frame


def _without_side_table(
    frame: pd.DataFrame, names: list[str | None], kept: dict[int, str], request: Request
) -> dict[int, str]:
    """Drop a short table to the right, which an empty column or a repeated name sets apart."""
    seen: set[str] = set()
    for position, name in kept.items():
        if name in seen or (seen and position - 1 not in kept and names[position - 1] == ""):
            lower = frame.iloc[len(frame) // 2 :, position:]
            if all(present(column).empty for _, column in lower.items()):
                request.decide(f"Left out the short table on the right, from {name!r} on.")
                return {place: other for place, other in kept.items() if place < position}
        seen.add(name)
    return kept


def _refuse_repeated_names(frame: pd.DataFrame, kept: dict[int, str], request: Request) -> None:
    """A name may come twice if its column is a copy, or is wanted neither as node nor as key."""
    first: dict[str, int] = {}
    repeated = {
        name
        for position, name in kept.items()
        if (earlier := first.setdefault(name, position)) != position
        and not frame.iloc[:, position].equals(frame.iloc[:, earlier])
    }
    keys = {name for name in repeated if name in request.keys or suggested_role(name) == "subject"}
    needed = keys | (repeated.intersection(request.columns) if request.columns else repeated)
    if needed := needed - set(request.exclude):
        # Excluding a key would merge what it tells apart.
        remedy = "" if keys & needed else ", or give the exclude or header option"
        raise ValueError(
            f"more than one column is named {quote_all(sorted(needed))}; rename them{remedy}"
        )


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

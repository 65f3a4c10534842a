"""The table of cells under unique names, which every format of file becomes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from torchjgse.io.dates import holds_stamps, present
from torchjgse.io.log import quote_all
from torchjgse.io.numbers import as_text
from torchjgse.io.request import Request
from torchjgse.io.vocabulary import suggested_role

# The parser's two offsets for each cell, and the float64 copies that are alive at once.
BYTES_PER_CELL = 40
REMEDY = "keep fewer rows or columns, or save the series as a .npy file, which is not loaded whole"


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


def unused_name(name: str, taken: pd.Index) -> str:
    while name in taken:
        name += "_"
    return name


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
    _number_repeated_dates(frame, kept)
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
                aside = {other for place, other in kept.items() if place >= position} - seen
                request.left_out.update(dict.fromkeys(sorted(aside), "in a table on the right"))
                request.decide(f"Left out the short table on the right, from {name!r} on.")
                return {place: other for place, other in kept.items() if place < position}
        seen.add(name)
    return kept


def _number_repeated_dates(frame: pd.DataFrame, kept: dict[int, str]) -> None:
    """Series side by side may each have a column called Date, with its values next to it."""
    places: dict[str, list[int]] = {}
    for position, name in kept.items():
        places.setdefault(name, []).append(position)
    for name, (first, *others) in places.items():
        apart = others and np.diff([first, *others]).min() > 1
        if apart and all(holds_stamps(frame.iloc[:, place], name) for place in (first, *others)):
            kept.update({place: f"{name} ({number})" for number, place in enumerate(others, 2)})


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

"""Recognise a header that crosses times with something else: ``0h_rep1``, or ``calm_t1``."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.layouts.timeline import read_steps
from torchjgse.io.numbers import as_text
from torchjgse.io.request import Request
from torchjgse.io.table import Table, unused_name
from torchjgse.io.vocabulary import YEAR

_FEWEST_TIMES = 3
"""Two numbered columns are as likely a left and a right."""
_TIME = r"(?P<time>[a-z]* ?\d+(?:\.\d+)? ?[a-z]*)"
_SPLITS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_TIME}[_. -](?P<part>.+)",
        rf"(?P<part>.+?)[_. -]{_TIME}",
        r"(?P<part>.*[^\W\d_])(?P<time>\d+)",
    )
]
_REPLICATE = re.compile(r"(?i)(?:r|rep|replicate|run|trial)?[ _]?(?:\d+|[a-f])")


class Grid(NamedTuple):
    """Columns, each with its time and the rest of its name."""

    columns: list[str]
    times: list[float]
    parts: list[str]
    timed: bool  # Whether a word or a unit says that the numbers are times.

    @property
    def has_replicates(self) -> bool:
        return all(map(_REPLICATE.fullmatch, self.parts))


def find_grid(names: list[str]) -> Grid | None:
    """Split most of the names into a time and a part, so that most pairs of the two occur."""
    grids = []
    for pattern in _SPLITS:
        if not any(map(pattern.fullmatch, names[-5:])):  # This keeps most wide files quick.
            continue
        matches = list(filter(None, map(pattern.fullmatch, names)))
        labels, parts = [match["time"] for match in matches], [match["part"] for match in matches]
        times, timed = read_steps(labels)
        n_times, n_parts = len(set(times)), len(set(parts))
        distinct = len(set(zip(times, parts, strict=False))) == len(matches)
        full = len(matches) >= max(0.8 * n_times * n_parts, len(names) / 2)
        if distinct and full and n_times >= _FEWEST_TIMES and n_parts > 1:
            timed = timed or all(re.fullmatch(YEAR, label) for label in labels)
            grids.append(Grid([match.string for match in matches], times, parts, timed))
    return max(grids, key=lambda grid: grid.timed, default=None)


def stack_waves(table: Table, grid: Grid, ids: list[str], request: Request) -> Table:
    """Give each subject, who has one row with the waves across, a row for each wave."""
    frame = table.frame
    cells = frame[grid.columns].set_axis(
        pd.MultiIndex.from_arrays([grid.times, grid.parts]), axis=1
    )
    waves = cells.reset_index(drop=True).stack(0, future_stack=True)
    rows, times = (waves.index.get_level_values(level) for level in (0, 1))
    owners = {name: as_text(frame[name]).to_numpy()[rows] for name in ids}
    owners = owners or {unused_name("row", waves.columns): frame.index[rows]}
    time = request.time or unused_name("time", waves.columns)
    stacked = waves.assign(**owners, **{time: times}).set_axis(frame.index[rows])
    stacked.index = pd.Index(stacked.index.astype(str) + " at " + times.map("{:g}".format))
    stacked.index.name = frame.index.name

    reading = f"Read each row as a subject, with the waves of {quote_names(waves.columns)} across"
    if request.transpose:
        request.decide(f"{reading}.")
    else:
        request.doubt(f"{reading}; set the transpose option to true if so, or else to false.")
    request.reading["layout"] = "waves across"
    request.leave_out(frame.columns.difference([*grid.columns, *ids]), "not in the waves")
    request.exclude = [name for name in request.exclude if name not in frame]
    blocks = np.zeros(len(stacked), int)
    return Table(stacked, blocks, table.decimal, only_series=True, time=time, group=list(owners))

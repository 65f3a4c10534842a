"""Align series that stand side by side, each with its own column of dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.dates import holds_stamps, present, read_stamps
from torchjgse.io.numbers import to_numbers
from torchjgse.io.request import Request
from torchjgse.io.table import Table
from torchjgse.io.vocabulary import ABOUT_TIME


def align_if_side_by_side(table: Table, request: Request) -> Table:
    """Join the blocks of columns on their dates. The time option puts all on one column instead."""
    frame = table.frame
    if table.time or request.time or request.group or request.name:
        return table
    text = [n for n, dtype in frame.dtypes.items() if dtype.kind in "OM" or ABOUT_TIME.search(n)]
    dates = [n for n in text if n not in request.exclude and holds_stamps(frame[n], n)]
    if len(dates) < 2 or not all(present(frame[name]).is_unique for name in dates):
        return table
    places = frame.columns.get_indexer(pd.Index(dates))
    if places[0] > 0 and places[-1] == frame.shape[1] - 1:  # The dates follow their values.
        starts, stops = np.r_[0, places[:-1] + 1], places
    else:
        starts, stops = places + 1, np.r_[places[1:], frame.shape[1]]
    if (starts == stops).any():
        return table
    if all(present(frame[name]).equals(present(frame[dates[0]])) for name in dates):
        return table
    stamps = [read_stamps(frame[name], table.decimal, request)[0] for name in dates]
    # The dates of a report or of an answer are other dates, where those of series are shared.
    known = [set(own.dropna()) for own in stamps]
    shared = all(2 * len(own & known[0]) >= min(len(own), len(known[0])) for own in known)
    if not shared or not all(own.dropna().is_unique for own in stamps):
        request.doubt(
            f"The columns {quote_names(dates)} hold different dates, and all series were put on "
            "one of them; if each series has its own, save each in a file of its own, or else "
            "choose one with the time option."
        )
        return table

    blocks = []
    for name, own, start, stop in zip(dates, stamps, starts, stops, strict=True):
        block = frame.iloc[:, start:stop]
        for _, cells in block[own.isna()].items():
            if len(lost := to_numbers(cells, table.decimal).dropna()):
                raise ValueError(
                    f"{frame.index.name} {lost.index[0]} has values but no {name!r}; fill it in"
                )
        blocks.append(block[own.notna()].set_axis(pd.Index(own.dropna(), name=dates[0])))
    # Dates that never agree may be the starts and the ends of periods.
    note = request.decide if all((own == stamps[0]).any() for own in stamps) else request.doubt
    note(
        f"Put each series on its own dates, from {quote_names(dates)}; the time option puts all "
        "on one column."
    )
    request.reading["layout"] = "side by side"
    request.keys_used.update(dict.fromkeys(dates, "time"))
    request.left_out.update(
        dict.fromkeys(frame.columns[: min(starts[0], places[0])], "before the first dates")
    )
    joined = pd.concat(blocks, axis=1, sort=True).reset_index()
    joined.index = pd.RangeIndex(1, len(joined) + 1, name="aligned row")
    return replace(table, frame=joined, blocks=np.zeros(len(joined), int), time=dates[0])

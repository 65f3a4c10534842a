"""Align series that stand side by side, each behind its own column of dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.dates import holds_any_dates, present, read_stamps
from torchjgse.io.request import Request
from torchjgse.io.table import Table
from torchjgse.io.vocabulary import ABOUT_TIME


def align_if_side_by_side(table: Table, request: Request) -> Table:
    """Join the blocks of columns on their dates. The time option puts all on one column instead."""
    frame = table.frame
    if table.time or request.time or request.group or request.name:
        return table
    text = [n for n, dtype in frame.dtypes.items() if dtype.kind in "OM" or ABOUT_TIME.search(n)]
    dates = [n for n in text if n not in request.exclude and holds_any_dates(frame[n], n)]
    starts = frame.columns.get_indexer(pd.Index(dates))
    widths = np.diff(np.r_[starts, frame.shape[1]])
    if len(dates) < 2 or widths.min() < 2 or not all(present(frame[d]).is_unique for d in dates):
        return table
    if all(present(frame[name]).equals(present(frame[dates[0]])) for name in dates):
        return table
    stamps = [read_stamps(frame[name], table.decimal, request)[0] for name in dates]
    # The dates of a report or of an answer are other dates, where those of series are shared.
    shared = min(max(own.isin(stamps[0]).mean(), stamps[0].isin(own).mean()) for own in stamps)
    if shared < 0.5 or not all(own.dropna().is_unique for own in stamps):
        request.doubt(
            f"The columns {quote_names(dates)} hold different dates, and all series were put on "
            "one of them; if each series has its own, save each in a file of its own, or else "
            "choose one with the time option."
        )
        return table

    blocks = []
    for name, own, start, width in zip(dates, stamps, starts, widths, strict=True):
        block = frame.iloc[:, start + 1 : start + width]
        for _, cells in block[own.isna()].items():
            if len(lost := present(cells)):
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
    request.left_out.update(dict.fromkeys(frame.columns[: starts[0]], "before the first dates"))
    joined = pd.concat(blocks, axis=1, sort=True).reset_index()
    joined.index = pd.RangeIndex(1, len(joined) + 1, name="aligned row")
    return replace(table, frame=joined, blocks=np.zeros(len(joined), int), time=dates[0])

"""Cut frames into runs by their index, as the rows of a file are cut by its columns."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.exceptions import DataWarning, warn
from torchjgse.io.log import Log
from torchjgse.io.runs import marks
from torchjgse.io.runs.index import Levels, find_levels, keys_of, like, scales_of
from torchjgse.io.runs.order import RepeatError, Rules
from torchjgse.io.runs.stack import stack_rows

_WHERE_OPTIONS_GO = (
    "These options belong to read_series, which takes a frame too; "
    "frame.reset_index(drop=True) has the rows taken as they stand."
)


class Piece(NamedTuple):
    """One run, and what its table said about it."""

    values: Any
    times: pd.Index | None
    prompts: np.ndarray | None
    subject: Hashable | None
    owner: tuple[int, int]  # The table's place in the list, and the subject's in the table.


def cut_frames(tables: list[Any], values: list[Any]) -> list[Piece]:
    """Return the runs of some tables, given the values of each. Only frames are ever cut."""
    log, pieces = Log(), []
    # Frames with the same kind of index are cut together, as a short one may not show its step.
    alike: dict[Hashable, dict[int, Levels]] = {}
    for number, table in enumerate(tables):
        whole = Piece(values[number], None, None, None, (number, 0))
        if not isinstance(table, pd.DataFrame) or table.empty:
            pieces.append(whole)
            continue
        whole = whole._replace(subject=table.attrs.get("subject"))
        if marks.is_consecutive(table):
            pieces.append(whole._replace(times=table.index, prompts=marks.marked_prompts(table)))
        elif (levels := find_levels(table.index, log)) is None:
            pieces.append(whole)
        elif _is_regular(levels, alone=len(tables) == 1):
            pieces.append(whole._replace(times=levels.time))
        else:
            alike.setdefault(_kind(levels), {})[number] = levels
    for group in alike.values():
        pieces += _cut(group, tables, values, log)
    for doubt in log.doubts:
        warn(f"{doubt} {_WHERE_OPTIONS_GO}" if " option" in doubt else doubt, DataWarning)
    return sorted(pieces, key=lambda piece: piece.owner[0])


def subjects_of(pieces: list[Piece]) -> list[Hashable] | None:
    """Say whose each run is, or None if nothing names or joins them. The nameless are numbered."""
    labels = {piece.subject for piece in pieces} - {None}
    owners = dict.fromkeys(piece.owner for piece in pieces)
    if not labels and len(owners) == len(pieces):
        return None
    spare = (number for number in range(len(owners) + len(labels)) if number not in labels)
    numbers = dict(zip(owners, spare, strict=False))
    return [numbers[piece.owner] if piece.subject is None else piece.subject for piece in pieces]


def _is_regular(levels: Levels, alone: bool) -> bool:
    """Whether times rise by one step throughout, which spares most frames all further work."""
    times = levels.time
    if times is None or levels.subjects or levels.days or levels.prompt is not None:
        return False
    if not times.is_monotonic_increasing or not times.is_unique:
        return False
    if not isinstance(times, pd.PeriodIndex) and getattr(times, "freq", None) is not None:
        return True
    steps = np.diff(scales_of(times)[1])
    return alone and bool((steps == steps[:1]).all())


def _kind(levels: Levels) -> Hashable:
    time = None if levels.time is None else (levels.time.dtype, levels.time.name)
    return time, levels.prompt is None, bool(levels.subjects), bool(levels.days)


def _cut(group: dict[int, Levels], tables: list[Any], values: list[Any], log: Log) -> list[Piece]:
    levels = next(iter(group.values()))
    parts = [keys_of(own, len(values[number]), log) for number, own in group.items()]
    sources = np.repeat(list(group), [len(part) for part in parts])
    keys = pd.concat(parts, ignore_index=True).rename_axis("row")
    keys["subject"] = keys.groupby([sources, "subject"]).ngroup()
    rows = values[sources[0]] if len(group) == 1 else np.concatenate([values[n] for n in group])
    if "clock" in keys and (timeless := keys["clock"].isna().to_numpy()).any():
        if (lost := timeless & ~np.isnan(rows).all(1)).any() or timeless.all():
            raise ValueError(
                f"Row {lost.argmax()} has values but no time in the index; fill it in, drop the "
                "row, or pass frame.reset_index(drop=True) to take the rows as they stand."
            )
        rows, keys = rows[~timeless], keys[~timeless]
    rules = Rules(
        by_day=bool(keys["day"].any()),
        by_prompt=levels.prompt is not None,
        ignore_gaps=all(marks.ignores_gaps(tables[number]) for number in group),
    )
    try:
        stack = stack_rows(rows, [], keys, rules, log)
    except RepeatError as error:
        raise ValueError(f"The index has a {error}. {_WHERE_OPTIONS_GO}") from None

    model = levels.prompt if levels.time is None else levels.time
    pieces = []
    for run in stack.runs():
        number = int(sources[stack.lines[run.start]])
        named = tables[number].attrs.get("subject")
        pieces.append(
            Piece(
                stack.values[run],
                None if stack.stamps is None else like(stack.stamps[run], model),
                None if stack.prompts is None else stack.prompts[run],
                named if stack.labels is None else stack.labels[run.start],
                (number, int(stack.subjects[run.start])),
            )
        )
    return pieces

"""Find the columns that tell subjects apart by how they move, whatever they are called."""

import re

import numpy as np
import pandas as pd

from torchjgse.io.layouts.timeline import counts_time
from torchjgse.io.numbers import as_text
from torchjgse.io.request import Request

NAMED_AS_ID = re.compile(r"(?i:[\W_]id)$|[a-z]I[dD]$")
FEWEST_RISES = 12
"""Noise does not rise so many times in a row."""
_SHORTEST_STRETCH = 3
"""A subject with fewer rows gives at most one lagged pair, and ratings repeat as long by chance."""


def changes(columns: pd.DataFrame) -> pd.Series:
    """Mark the rows that differ from the row before, and the first."""
    codes = np.column_stack(
        [pd.factorize(column)[0] for _, column in columns.items()] or [np.zeros(len(columns))]
    )
    return pd.Series(np.r_[True, (codes[1:] != codes[:-1]).any(axis=1)], columns.index)


def marks_stretches(columns: pd.DataFrame) -> bool:
    """Whether each combination of values holds for one stretch of rows, and never comes back."""
    starts = changes(columns)
    few = 1 < starts.sum() <= len(columns) / _SHORTEST_STRETCH
    return bool(few and not columns[starts].duplicated().any())


def complete_subject(frame: pd.DataFrame, group: list[str], candidates: list[str]) -> list[str]:
    """Add the couple to the partner, or the site to the number: an ID that comes back needs it."""
    starts = changes(frame[group])
    if starts.sum() > len(frame) / _SHORTEST_STRETCH or marks_stretches(frame[group]):
        return group
    for name in candidates:
        outer = changes(frame[[name]])
        encloses = not (outer & ~starts).any() and frame[name][outer].is_unique
        if encloses and marks_stretches(frame[[name, *group]]):
            return [name, *group]
    return group


def explain_repeats(frame: pd.DataFrame, keys: list[str], candidates: list[str]) -> str | None:
    """The column that tells apart the many rows with equal keys."""
    repeats = frame.duplicated(keys)
    if repeats.mean() < 0.25:
        return None
    most = frame.groupby(keys, dropna=False).size().max()
    in_turns = (~changes(frame[keys])).sum() > repeats.sum() / 2
    for name in candidates:
        column = frame[name]
        cycles = in_turns and column.nunique() <= min(1.25 * most, len(frame) / _SHORTEST_STRETCH)
        if (cycles or marks_stretches(frame[[name]])) and frame.duplicated(
            [*keys, name]
        ).mean() < 0.02:
            return name
    return None


def explain_steps_back(
    frame: pd.DataFrame, keys: pd.DataFrame, candidates: list[str]
) -> str | None:
    """The column that moves on wherever the time goes back. Sorting would mix its subjects."""
    steps = keys.groupby(["subject", "day"])["clock"].diff().dropna()
    steps = steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps
    back = steps.index[steps < 0 if steps.median() > 0 else steps > 0]
    for name in candidates if len(back) else []:
        if marks_stretches(frame[[name]]) and changes(frame[[name]])[back].all():
            return name
    return None


def doubt_stretches(
    frame: pd.DataFrame, owners: list[str], candidates: list[str], request: Request
) -> None:
    """With no clock, only labels can show that the rows are not one series in time."""
    n_owners = changes(frame[owners]).sum()
    for name in candidates:
        starts = np.flatnonzero(changes(frame[[*owners, name]]))
        if len(starts) == n_owners or not marks_stretches(frame[[*owners, name]]):
            continue
        # A rating can sit still too, but seldom for long at each of its values.
        long = np.diff(np.r_[starts, len(frame)]).min() >= _SHORTEST_STRETCH
        early = frame.columns.get_loc(name) <= len(owners)
        if early or frame[name].dtype.kind == "O" or (long and frame[name].nunique() > 2):
            group = ", ".join(map(repr, [*(own for own in owners if own != "file"), name]))
            request.doubt(
                f"The rows were read as one series although {name!r} changes; if it marks subjects "
                f"or runs, set the group option to {group}, or else exclude it."
            )


def doubt_named_rows(labels: pd.Series, nodes: pd.Index, request: Request) -> None:
    """Rows that each have a name may be series, above all if the columns are only numbered."""
    text = as_text(labels)
    if not text.is_unique or not text.str.contains(r"[^\W\d]").all() or counts_time(text.iloc[0]):
        return
    numbered = nodes.astype(str).str.replace(r"\d+", "", regex=True).nunique() == 1
    if numbered or len(nodes) > len(text) or all(map(str.isidentifier, text)):
        request.doubt(
            f"The rows were read as times although {labels.name or 'the first column'!r} gives "
            "each a name; if they are series, give the transpose option, or else set it to false."
        )


def counts_within(counts: pd.Series, holds: pd.Series) -> bool:
    """Whether numbers rise while a day ``holds``, and start again with the next one."""
    steps = counts.diff()
    within, between = steps[holds].dropna(), steps[~holds].dropna()
    if len(within) < FEWEST_RISES or len(between) < 2:
        return False
    by_ones = (within == 1).mean() >= 0.5
    return bool(by_ones and (within > 0).mean() >= 0.97 and (between <= 0).mean() >= 0.8)

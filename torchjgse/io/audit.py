"""Give every column a role or a reason, and doubt a reading that has a plausible rival."""

import re

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.dates import present
from torchjgse.io.keys.search import Roles, Search
from torchjgse.io.log import count
from torchjgse.io.request import Request
from torchjgse.io.vocabulary import ABOUT_TIME, MONTH, WEEKDAY, suggested_role, value_field

_SAMPLE = 500
"""Enough cells to show a column's kind."""
_MANY_RUNS, _TINY_RUN = 10, 2
"""A design with so many runs of so few rows is rare, unless the file names days or prompts."""
_MOSTLY_ABSENT = 0.8
"""With a larger share of empty rows, the step is more likely wrong than the record so thin."""
_LIKE_A_DATE = re.compile(
    rf"(?i)(?:19|20)\d\d|\d[^\da-z]+\d|\d\D+\d+\D+\d|\d\W*{MONTH}|{MONTH}\W*\d"
)


def audit_columns(search: Search, nodes: pd.Index, dated: bool) -> None:
    """Note why each unused column is unused, and warn of those that look like time or a key."""
    frame, roles, request = search.frame, search.roles, search.request
    used = {*roles.keys, *nodes, roles.field}
    for name in frame.columns:
        if name in used:
            request.left_out.pop(name, None)
        elif name in request.exclude:
            request.left_out[name] = "excluded"
        else:
            request.left_out.setdefault(name, "not chosen")
            if name in search.text and name in search.hints:
                _doubt_unused(name, search, dated)
    # Subjects with a column called "value" may as well be the series of a long table.
    field = value_field(list(nodes))
    if (
        field
        and roles.time
        and roles.group
        and not (roles.name or request.group or request.columns)
    ):
        owner = roles.group[-1]
        request.doubt(
            f"Read each {owner!r} as a subject, with the nodes {quote_names(nodes)}; if each is a "
            f"node, set the name option to {owner!r} and the field option to {field!r}, or else "
            f"set the group option to {owner!r}."
        )


def _doubt_unused(name: str, search: Search, dated: bool) -> None:
    frame, roles, request = search.frame, search.roles, search.request
    cells = present(frame[name].iloc[:_SAMPLE])
    if cells.empty or roles.beep is not None:
        return
    if not dated and not request.time and _looks_like_time(cells):
        order = f"the order of {roles.time[0]!r}" if roles.time else "the file's order"
        request.doubt(
            f"Column {name!r} could not be read as dates or times ({cells.iloc[0][:40]!r}), so the "
            f"rows are in {order}; write it like 2024-01-31, or exclude it if the oldest row is "
            "first and none is absent."
        )
    elif not roles.time and _takes_turns(cells):
        request.doubt(
            f"The rows were read as one series although the values of {name!r} take turns; if they "
            "are series or subjects, give the name or group option, or else exclude it."
        )
    elif roles.time and not (request.group or request.repeats) and _parts_repeats(name, search):
        request.doubt(
            f"Column {name!r} was left out although it tells equal times apart; if it marks series "
            "or subjects, give it in the name or group option, or else exclude it."
        )


def _looks_like_time(cells: pd.Series) -> bool:
    """Whether labels hold numbers under a name of time, or are of one shape like that of a date."""
    name = str(cells.name)
    if suggested_role(name) == "time" or ABOUT_TIME.search(name):
        return bool(cells.nunique() > 1 and cells.str.contains(r"\d").mean() > 0.9)
    shapes = cells.map(lambda cell: re.sub(r"\w+", "0", cell))
    alike = shapes.value_counts().iloc[0] > 0.9 * len(cells) and cells.nunique() > len(cells) / 4
    return bool(
        alike and cells.nunique() > 1 and cells.map(_LIKE_A_DATE.search).notna().mean() > 0.9
    )


def _takes_turns(cells: pd.Series) -> bool:
    """Whether a few labels come round in a fixed order, and are not those of days or months."""
    period = cells.nunique()
    if not 1 < period <= len(cells) / 4 or re.fullmatch(f"(?i){MONTH}|{WEEKDAY}", cells.iloc[0]):
        return False
    return bool((cells == cells.shift(period)).iloc[period:].mean() > 0.9)


def _parts_repeats(name: str, search: Search) -> bool:
    """Whether many times repeat, and a few labels account for a good share of the repeats."""
    frame, keys = search.frame, search.roles.keys
    repeats = frame.duplicated(keys).mean()
    if repeats < 0.25 or frame[name].nunique() > frame.groupby(keys, dropna=False).size().max():
        return False
    return bool(frame.duplicated([*keys, name]).mean() < 0.9 * repeats)


def audit_runs(runs: list[pd.DataFrame], roles: Roles, request: Request) -> None:
    """Warn of a result that is seldom what a file means: one node, or very many tiny runs."""
    unused = [name for name, why in request.left_out.items() if name and why != "excluded"]
    others = [*roles.group, *unused]
    if runs[0].shape[1] == 1 and not request.columns and (others or len(runs) > 1):
        beside = f", beside {quote_names(others)}" if others else ""
        request.doubt(
            f"Read one node, {runs[0].columns[0]!r}, in {count(len(runs), 'run')}{beside}; if "
            "columns name the series of a long table, give them in the name option, or else give "
            "the node in the columns option."
        )
    n_rows = sum(map(len, runs))
    n_empty = sum(np.isnan(run.to_numpy()).all(axis=1).sum() for run in runs)
    if roles.time and n_empty > _MOSTLY_ABSENT * n_rows:
        request.doubt(
            f"By the times in {roles.time[0]!r}, {n_empty:,} of {n_rows:,} rows are absent or "
            "empty; if they are dates, write them like 2024-01-31, or else check the time and "
            "ignore_gaps options."
        )
    usual = np.median([len(run) for run in runs])
    designed = roles.day or roles.beep or request.group or request.transpose is not None
    if len(runs) >= _MANY_RUNS and usual <= _TINY_RUN and not designed:
        request.doubt(
            f"Read {len(runs):,} runs of about {count(int(usual), 'row')}; if they are not "
            "separate, give the time, name or ignore_gaps option, or else say what parts them "
            "with the group or day option."
        )

"""Choose the series of a table, and pair them with the keys of their rows."""

import numpy as np
import pandas as pd

from torchjgse.data.stack import Stack
from torchjgse.exceptions import quote_names
from torchjgse.reading.keys import read_keys
from torchjgse.reading.layouts import choose_field, widen
from torchjgse.reading.numbers import as_text, read_values
from torchjgse.reading.request import Request, require_names
from torchjgse.reading.roles import Roles
from torchjgse.reading.table import Table


def read_nodes(table: Table, roles: Roles, request: Request) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A float64 column for each node and the keys of the rows, both still in the file's order."""
    frame = table.frame
    unwanted = roles.taken.union(request.exclude)
    candidates = [name for name in frame.columns if name not in unwanted]
    if roles.name is None:
        roles.name = _find_names(frame, candidates, roles, request)
    if roles.name is not None:
        candidates = [name for name in candidates if name != roles.name]
        if request.field is not None:
            require_names([request.field], candidates)
            candidates = [request.field]
    elif request.field is not None:
        raise ValueError("the field option needs a long table; give the name option too")
    else:
        require_names([*request.columns, *request.exclude], frame.columns)
        candidates = [name for name in request.columns or candidates if name not in unwanted]

    values = read_values(frame[candidates], table.decimal, request)
    if values.columns.empty:
        raise ValueError(
            "no column of numbers is left to be a node; name some with the columns option, or "
            "check the separator and header options"
        )
    keys = read_keys(table, roles, values.notna().any(axis=1), request)
    if keys.empty:
        raise ValueError("no row has both a time and values; check the time option")
    if len(keys) < len(values):
        values = values.loc[keys.index]
    if roles.name is None:
        keys["block"] = pd.Series(table.blocks, index=frame.index)
        if "clock" not in keys and not roles.group and not table.blocks.any():
            text = [name for name in candidates if name not in values]
            _check_labels(frame[list(dict.fromkeys([*candidates[:1], *text]))], request)
    else:
        field = choose_field(list(values.columns), roles.name, request)
        values, keys = widen(values[field], as_text(frame[roles.name]).loc[keys.index], keys)
        keys["block"] = 0
        require_names(request.columns, values.columns, "series")
        require_names(request.exclude, [*values.columns, *frame.columns], "series or column")
        excluded = set(request.exclude)
        values = values[[name for name in request.columns or values if name not in excluded]]
    return _drop_empty(values, request), keys


def _find_names(
    frame: pd.DataFrame, candidates: list[str], roles: Roles, request: Request
) -> str | None:
    """The column that makes a table long, where its name does not give it away."""
    if not roles.time or set(request.columns).intersection(candidates):
        return None
    if len(candidates) == 1 and len(roles.group) == 1 and not request.group:
        request.decide(f"With one column of values, each {roles.group[0]!r} is a node instead.")
        name, roles.group = roles.group[0], []
        return name
    keys = [key for key in (*roles.time, *roles.group, *roles.day, roles.beep) if key is not None]
    if frame.duplicated(keys).mean() < 0.25:
        return None
    for name in candidates:
        column = frame[name]
        is_label = column.dtype.kind == "O" and column.nunique() <= len(frame) / 2
        if is_label and not frame.duplicated([*keys, name]).any():
            request.decide(f"Took {name!r} as the names of the series.")
            return name
    return None


def _check_labels(frame: pd.DataFrame, request: Request) -> None:
    """With no clock, only labels can show that the rows are not one series in time."""
    for name in frame.columns.difference(request.columns):
        column = as_text(frame[name])
        if 1 < column.nunique() == (column != column.shift()).sum() <= len(column) / 3:
            request.doubt(
                f"The rows were read as one series although {name!r} changes; name it in the "
                "group option if it marks subjects or runs, or else exclude it."
            )
        elif name == frame.columns[0] and column.is_unique and all(map(str.isidentifier, column)):
            request.doubt(
                f"The rows were read as times although {name!r} gives each a name; transpose the "
                "table if they are series, or else exclude that column."
            )


def _drop_empty(values: pd.DataFrame, request: Request) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    if len(empty) == values.shape[1] or (len(empty) and request.columns):
        raise ValueError(
            f"there are no values in {quote_names(empty)}; check the columns, start and end options"
        )
    if len(empty):
        request.doubt(f"Left out {quote_names(empty)}: there are no values.")
        values = values.drop(columns=empty)
    return values


def drop_traits(runs: Stack, request: Request) -> None:
    """Leave out what only differs between subjects: their age, say, or an unrecognised ID."""
    if request.columns or not 1 < len(np.unique(runs.subjects)) <= len(runs.subjects) / 3:
        return
    subjects = pd.DataFrame(runs.values, copy=False).groupby(runs.subjects)
    low, high = subjects.min(), subjects.max()
    traits = (~(high > low).any() & (high.max() > low.min())).to_numpy()
    if traits.any() and not traits.all():
        names = quote_names(runs.names[traits])
        request.decide(f"Left out {names}: constant within every subject or run.")
        runs.values, runs.names = runs.values[:, ~traits], runs.names[~traits]

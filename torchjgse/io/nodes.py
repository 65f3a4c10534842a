"""Choose the series of a table, and pair them with the keys of their rows."""

import pandas as pd

from torchjgse.io.checks.placeholders import describe_codes, find_codes
from torchjgse.io.keys import subjects
from torchjgse.io.keys.cells import read_keys
from torchjgse.io.keys.search import Search
from torchjgse.io.layouts.long import choose_field, common_times, widen
from torchjgse.io.log import quote_all
from torchjgse.io.numbers import as_text, read_values
from torchjgse.io.request import Request, require_names
from torchjgse.io.table import Table
from torchjgse.io.vocabulary import suggested_role


def read_nodes(table: Table, search: Search) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A float64 column for each node and the keys of the rows, both still in the file's order."""
    frame, roles, request = table.frame, search.roles, search.request
    values = read_values(frame[_candidates(table, search)], table.decimal, request)
    if values.columns.empty:
        raise ValueError(
            "no column of numbers is left to be a node; name some with the columns option, or "
            "check the separator and header options"
        )
    has_values = values.notna().any(axis=1)
    skipped = request.rows_left_out.copy()
    keys = read_keys(table, roles, has_values, request)
    if keys.empty:
        raise ValueError("no row has both a time and values; check the time option")
    if roles.name is None and _find_hidden_owner(table, search, keys, values.columns):
        request.rows_left_out.clear()
        request.rows_left_out.update(skipped)
        keys = read_keys(table, roles, has_values, request)
        values = values.drop(columns=roles.owners, errors="ignore")
    if len(keys) < len(values):
        values = values.loc[keys.index]

    if roles.name is None:
        keys["block"] = pd.Series(table.blocks, index=frame.index)
        _check_rows_are_times(table, search, values)
    else:
        request.reading["layout"] = "long"
        field = roles.field = choose_field(list(values.columns), roles.name, request)
        names = as_text(frame[roles.name]).loc[keys.index]
        values, keys = widen(values[field], names, keys, request)
        keys["block"] = 0
        require_names(request.columns, values.columns, "series")
        require_names(request.exclude, [*values.columns, *frame.columns], "series or column")
        excluded = set(request.exclude)
        chosen = [name for name in request.columns or values if name not in excluded]
        request.left_out.update(dict.fromkeys(values.columns.difference(chosen), "not chosen"))
        values = values[chosen]
    if codes := find_codes(values.to_numpy()):
        request.doubt(describe_codes(codes, values.columns))
    return _drop_empty(values, request), keys


def _candidates(table: Table, search: Search) -> list[str]:
    """The columns to read numbers from: the nodes or, in a long table, the fields."""
    frame, roles, request = table.frame, search.roles, search.request
    unwanted = roles.taken.union(request.exclude)
    names = [name for name in frame.columns if name not in unwanted]
    lone = len(names) == 1 or request.field is not None
    inferred = len(roles.group) == 1 and not request.group
    if roles.name is None and roles.time and lone and inferred and names != request.columns:
        request.decide(f"With one column of values, each {roles.group[0]!r} is a node instead.")
        roles.name, roles.group = roles.group[0], []
    if roles.name is not None:
        if roles.name != table.file and table.file in roles.owners:
            # The files of a long table hold different series or times, and not subjects.
            keys = [key for key in roles.keys if key != table.file]
            if not frame.duplicated(keys).any():
                roles.group, roles.file = [key for key in roles.group if key != table.file], None
        require_names(filter(None, [request.field]), names)
        return names if request.field is None else [request.field]
    if request.field is not None:
        raise ValueError("the field option needs a long table; give the name option too")
    require_names([*request.columns, *request.exclude], frame.columns)
    return [name for name in request.columns or names if name not in unwanted]


def _find_hidden_owner(table: Table, search: Search, keys: pd.DataFrame, fields: pd.Index) -> bool:
    """Find the subject or the series' name where no time repeats to give it away."""
    frame, roles = table.frame, search.roles
    if search.request.group or "clock" not in keys or roles.beep is not None:
        return False
    labels = search.at_the_ends(None)
    if subject := subjects.explain_steps_back(frame, keys, labels):
        roles.group = [*roles.group, subject]
        return search.claim("the subject", [subject]) is not None
    if not search.request.columns:
        words = [name for name in labels if name in search.text and name not in fields]
        words = [name for name in words if 1 < frame[name].nunique() <= len(frame) / 3]
        names = [name for name in words if common_times(keys, as_text(frame[name])) is not None]
        roles.name = search.claim("the names of the series", names)
    return roles.name is not None


def _check_rows_are_times(table: Table, search: Search, values: pd.DataFrame) -> None:
    frame, roles, request = table.frame, search.roles, search.request
    if partial := values.columns.intersection(table.partial).tolist():
        raise ValueError(
            f"the columns {quote_all(partial)} are not in every file; add or rename them, or give "
            "the exclude option"
        )
    if roles.beep is not None or table.blocks.any() or table.only_series:
        return
    suspects = search.at_the_ends(None, "name")
    if roles.time and (suggested_role(roles.time[0]) == "time" or roles.time[0] in search.text):
        # Beside a true clock, only a column at the very front is likely to hold subjects.
        after = 1 if roles.time[0] in search.text else 2
        front = frame.columns[: min(frame.columns.get_loc(roles.time[0]) + after, 3)]
        suspects = [name for name in suspects if name in front]
    if not request.group:
        subjects.doubt_stretches(frame, [*roles.owners, *roles.day], suspects, request)
    first = frame.columns[0]
    if not roles.time and request.transpose is None and first in search.text & search.hints.keys():
        subjects.doubt_named_rows(frame[first], values.columns, request)


def _drop_empty(values: pd.DataFrame, request: Request) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    insisted = bool(request.columns) and not request.drop_constant
    if len(empty) == values.shape[1] or (len(empty) and insisted):
        raise ValueError(
            f"there are no values in {quote_all(empty)}; check the columns, start and end options"
        )
    request.leave_out(empty, "there are no values", doubtful=not request.drop_constant)
    return values.drop(columns=empty) if len(empty) else values

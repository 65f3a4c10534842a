"""`read_series`, and the stages that it takes a table through."""

import os
import warnings
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from torchjgse.exceptions import DataWarning
from torchjgse.io import cleaning
from torchjgse.io.account import Account
from torchjgse.io.audit import audit_columns, audit_runs
from torchjgse.io.formats.files import is_array, map_array
from torchjgse.io.formats.header import default_names
from torchjgse.io.formats.sources import gather, list_sources
from torchjgse.io.keys.roles import assign_roles
from torchjgse.io.keys.search import Roles
from torchjgse.io.log import count
from torchjgse.io.nodes import read_nodes
from torchjgse.io.request import Moment, Request, Transform
from torchjgse.io.runs import marks
from torchjgse.io.runs.order import Rules
from torchjgse.io.runs.stack import Stack, stack_rows

Readable: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_series(
    path: Readable | Sequence[Readable],
    *,
    columns: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    time: str | None = None,
    group: str | Iterable[str] | None = None,
    day: str | Iterable[str] | None = None,
    beep: str | None = None,
    name: str | Iterable[str] | None = None,
    field: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    transform: Transform | None = None,
    center: bool = False,
    ignore_gaps: bool = False,
    repeats: str | None = None,
    drop_constant: bool = False,
    transpose: bool | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Read multivariate time series from files or frames, as people have them.

    Consecutive rows of the result are consecutive in time: an absent row becomes a row of NaN,
    and each subject, run or day gets its own DataFrame. Options that are left out are inferred.

    Parameters
    ----------
    path : path-like, DataFrame or list of them
        A text, Excel, Parquet, Stata, R, MATLAB or ``.npy`` file, compressed or not, whose kind is
        told from its content; or a pandas, Polars or xarray object. A folder, a pattern such as
        ``"study/*.csv"`` or a list gives one table for each subject.
    columns : str or list of str, optional
        The nodes, in the order wanted. By default, every numeric column that is not a key.
    exclude : str or list of str, optional
        Columns to ignore, both as nodes and as keys.
    time : str, optional
        The column of dates, times or step numbers.
    group : str or list of str, optional
        The columns that tell subjects or runs apart.
    day : str or list of str, optional
        The columns that tell a subject's days apart. A column of time stamps means its date.
    beep : str, optional
        The column that numbers the prompts of a day. A skipped number is a gap.
    name : str or list of str, optional
        In a long table, the columns that name the node of each row.
    field : str, optional
        In a long table or under two header rows, the values to use. For prices the default is
        the adjusted close, or else the close. In an array of ``(time, nodes, features)``, the
        feature's number, from 0.
    start, end : str, date or number, optional
        The first and last time to keep, before any transform. ``end="2020"`` includes that year.
    transform : str, int or mapping, optional
        ``"diff"``, ``"log"``, ``"log-diff"``, ``"diff2"``, ``"log-diff2"``, ``"percent-diff"``,
        ``"level"`` or a FRED code from 1 to 7; a mapping from columns to these; or ``"fred"`` for
        the codes in the file's Transform row.
    center : bool, default False
        After the transform, subtract each subject's mean over all of its days. Without a group,
        each run that blank lines or a restarting clock mark counts as a subject.
    ignore_gaps : bool, default False
        Take the rows of a run as consecutive however far apart their times are.
    repeats : {"first", "last", "mean"}, optional
        What to keep of rows that give different values for one time or prompt. Without it they
        are refused. Copies and blank repeats are always merged.
    drop_constant : bool, default False
        Leave out the columns that do not vary, in all rows or in the complete pairs of rows.
    transpose : bool, optional
        Whether time runs across, with a row for each series. By default, if the header lists times.
    missing : str, number or list of them, optional
        Codes for a missing value besides the usual ones, such as ``-99``.
    header : int, optional
        The line or row of the column names, counted from 1; 0 if there are none.
    sheet : str or int, optional
        The Excel sheet or the R or MATLAB object, by name or by number from 1; or the file within
        a zip archive, by name.
    encoding, separator, decimal : str, optional
        How a text file is written: ``"cp1250"``, ``";"`` and ``","``, say.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.

    Returns
    -------
    DataFrame or list of DataFrame
        ``(time, nodes)`` in float64, oldest row first, indexed by time where the file has it; a
        list with identical columns if there are several runs. ``attrs["decisions"]`` lists what
        was inferred, and ``attrs["subject"]`` says whose a run is, where that is known. A ``.npy``
        file of floats that is read without options keeps its dtype and stays memory-mapped and
        read-only.

    Raises
    ------
    ValueError
        If the file is faulty or ambiguous. The message names the cause and the remedy.
    MemoryError
        If the file cannot fit in memory.

    Warns
    -----
    DataWarning
        Where a decision may well be wrong.
    """
    options = dict(locals())
    account = inspect_series(options.pop("path"), **options)
    for doubt in account.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return account.runs if len(account.runs) > 1 else account.runs[0]


def inspect_series(path: Readable | Sequence[Readable], **options: Any) -> Account:
    """Read as `read_series` does, and account for every column and row.

    Parameters
    ----------
    path, **options
        As for `read_series`.

    Returns
    -------
    Account
        The runs and how they were read. Its warnings are listed, and not raised.

    Examples
    --------
    >>> frame = pd.DataFrame({"rain": [2.0, 0.5, 1.0], "wind": [3.5, 4.0, 1.5], "by": "Ann"})
    >>> inspect_series(frame).left_out
    {'by': 'text'}
    """
    request = Request(**options)
    frames = _read(list_sources(path, request), request)
    size = f"{count(sum(map(len, frames)), 'row')} of {frames[0].shape[1]:,} series"
    request.decide(f"Read {size} in {count(len(frames), 'run')}.")
    for frame in frames:
        frame.attrs["decisions"] = list(request.decisions)
    return Account(
        runs=frames,
        layout=request.reading.get("layout", "wide"),
        step=request.reading.get("step"),
        keys=request.keys_used,
        left_out=request.left_out,
        rows_left_out=dict(request.rows_left_out),
        decisions=request.decisions,
        warnings=request.doubts,
    )


def _read(sources: list[Any], request: Request) -> list[pd.DataFrame]:
    file = sources[0] if len(sources) == 1 and isinstance(sources[0], Path) else None
    if file is not None and is_array(file) and not request.alters_values:
        array = map_array(file, request)
        if array.dtype in (np.float16, np.float32, np.float64):
            names = pd.Index(default_names(array.shape[-1]))
            return [pd.DataFrame(run, columns=names, copy=False) for run in array]
    table, request = gather(sources, request)
    search = assign_roles(table, request)
    values, keys = read_nodes(table, search)
    audit_columns(search, values.columns, "stamp" in keys and keys["stamp"].dtype.kind == "M")
    codes, roles = table.codes, search.roles
    request.keys_used.update(roles.by_column)
    del table, search  # Each stage holds a whole copy of the data, so the one before it is let go.
    stack = _arrange(values, keys, roles, request)
    del values
    stack = cleaning.drop_filled_weekends(cleaning.drop_traits(stack, request), request)
    lead = cleaning.transform(stack, codes, request)
    if request.center:
        cleaning.center(stack, lead, request)
    if request.drop_constant:
        stack = cleaning.drop_constants(stack, lead, request)
    # Two diaries that name no subject must not pass for one person's, even where they have no path.
    owner = str(file or f"table {zlib.crc32(stack.values[:100].tobytes()):08x}")
    runs = _split(stack, lead, request, owner)
    audit_runs(runs, roles, request)
    return runs


def _arrange(values: pd.DataFrame, keys: pd.DataFrame, roles: Roles, request: Request) -> Stack:
    """Order the rows, mark the absent ones and find the runs. The values are the stack's own."""
    rules = Rules(
        by_day=bool(roles.day),
        by_prompt=roles.beep is not None,
        ignore_gaps=request.ignore_gaps,
        repeats=request.repeats,
    )
    stack = stack_rows(values.to_numpy(), list(values.columns), keys, rules, request)
    if len(keys) > 1 and not stack.ages.any():
        raise ValueError(
            "no row follows another within a subject and day; check the group and day options "
            "(with one row a day, the day belongs in the time option)"
        )
    stack.values = np.require(stack.values, requirements=["C", "W"])
    if stack.stamps is not None:
        # Step numbers need a name, or they would pass for a plain index.
        nameless = None if stack.stamps.dtype.kind == "M" else "step"
        stack.stamps = stack.stamps.rename(
            (roles.time[0] if roles.time else roles.beep) or nameless
        )
    return stack


def _split(stack: Stack, lead: int, request: Request, owner: str) -> list[pd.DataFrame]:
    """A DataFrame for each run that has values, less the ``lead`` rows that differences emptied.

    ``owner`` names the subject of a table that has none in its columns, but has several days.
    """
    has_values = ~np.isnan(stack.values).all(axis=1)
    runs = [rows for rows in stack.runs(skip=lead) if has_values[rows].any()]
    if not runs:
        raise ValueError(
            f"the transform needs {lead + 1} consecutive rows, and no run has them; check the "
            "group and day options, or give ignore_gaps"
        )
    if lead:
        request.rows_left_out["spent on differences"] += lead * len(runs)
    n_empty = (stack.ages == 0).sum() - len(runs)
    n_rows = len(stack.ages) - sum(lead + rows.stop - rows.start for rows in runs)
    request.skip(
        n_rows, "in runs without values", f"Dropped {count(n_empty, 'run')} without values."
    )

    shared: dict[str, Any] = {}
    if stack.stamps is not None:
        steps = np.diff(marks.positions(stack.stamps))[stack.ages[1:] > 0]
        shared["step_range"] = marks.step_range(steps, request.ignore_gaps)
    names, subjects = pd.Index(list(stack.names)), _name_subjects(stack, runs, owner)
    frames = []
    for number, rows in enumerate(runs):
        index = None if stack.stamps is None else stack.stamps[rows]
        frame = pd.DataFrame(stack.values[rows], index=index, columns=names, copy=False)
        frame.attrs.update(shared)
        if subjects:
            frame.attrs["subject"] = subjects[number]
        if stack.prompts is not None:
            frame.attrs["prompts"] = marks.mark_prompts(frame.index, stack.prompts[rows])
        frames.append(frame)
    return frames


def _name_subjects(stack: Stack, runs: list[slice], owner: str) -> list[str]:
    starts = [rows.start for rows in runs]
    if stack.labels is not None:
        return [str(label) for label in stack.labels[starts]]
    codes = stack.subjects[starts]
    if len(set(codes)) == len(runs):
        return []
    return [f"{owner} / {code + 1}" if codes.any() else owner for code in codes]

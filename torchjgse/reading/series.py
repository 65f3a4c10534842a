"""The reader's one public function."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from torchjgse.data.notes import count
from torchjgse.exceptions import DataWarning
from torchjgse.reading import transforms
from torchjgse.reading.files import array_table, is_array, map_array, read_table
from torchjgse.reading.header import default_names
from torchjgse.reading.nodes import drop_traits, read_nodes
from torchjgse.reading.request import Moment, Request, Transform, as_list
from torchjgse.reading.roles import assign_roles
from torchjgse.reading.runs import arrange, split


def read_series(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    time: str | None = None,
    group: str | Iterable[str] | None = None,
    day: str | Iterable[str] | None = None,
    beep: str | None = None,
    name: str | None = None,
    field: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    transform: Transform | None = None,
    center: bool = False,
    ignore_gaps: bool = False,
    repeats: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Read multivariate time series from a text, Excel, Parquet or ``.npy`` file.

    Consecutive rows of the result are consecutive in time: an absent row becomes a row of NaN,
    and each subject, run or day gets its own DataFrame. Options that are left out are inferred.

    Parameters
    ----------
    path : str or path-like
        The file. Its kind is told from its content.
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
    name : str, optional
        In a long table, the column that names the node of each row.
    field : str, optional
        In a long table or under two header rows, the values to use. For prices the default is
        the adjusted close, or else the close.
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
    missing : str, number or list of them, optional
        Codes for a missing value besides the usual ones, such as ``-99``.
    header : int, optional
        The line or row of the column names, counted from 1; 0 if there are none.
    sheet : str or int, optional
        The Excel sheet, by name or by number from 1.
    encoding, separator, decimal : str, optional
        How a text file is written: ``"cp1250"``, ``";"`` and ``","``, say.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.

    Returns
    -------
    DataFrame or list of DataFrame
        ``(time, nodes)`` in float64, oldest row first, indexed by time where the file has it; a
        list with identical columns if there are several runs. ``attrs["decisions"]`` lists what
        was inferred. A ``.npy`` file of floats that is read without options keeps its dtype and
        stays memory-mapped and read-only.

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
    request = Request(
        columns=as_list(columns),
        exclude=as_list(exclude),
        time=time,
        group=as_list(group),
        day=as_list(day),
        beep=beep,
        name=name,
        field=field,
        start=start,
        end=end,
        transform=transform,
        center=center,
        ignore_gaps=ignore_gaps,
        repeats=repeats,
        missing=as_list(missing),
        header=header,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        dayfirst=dayfirst,
    )
    frames = _read(Path(path).expanduser(), request)
    size = f"{count(sum(map(len, frames)), 'row')} of {frames[0].shape[1]:,} series"
    request.decide(f"Read {size} in {count(len(frames), 'run')}.")
    for frame in frames:
        frame.attrs["decisions"] = list(request.decisions)
    for doubt in request.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return frames if len(frames) > 1 else frames[0]


def _read(path: Path, request: Request) -> list[pd.DataFrame]:
    if is_array(path):
        array = map_array(path, request)
        if array.dtype in (np.float16, np.float32, np.float64) and not request.alters_values:
            names = pd.Index(default_names(array.shape[-1]))
            return [pd.DataFrame(run, columns=names, copy=False) for run in array]
        table = array_table(array)
    else:
        table = read_table(path, request)
    if table.frame.empty:
        raise ValueError(f"{path.name!r} has no rows of numbers")
    roles = assign_roles(table, request)
    values, keys = read_nodes(table, roles, request)
    codes = table.codes
    del table  # Each stage holds a whole copy of the data, so the one before it is let go.
    runs = arrange(values, keys, roles, request)
    del values
    drop_traits(runs, request)
    lead = transforms.transform(runs, codes, request)
    if request.center:
        transforms.center(runs, lead, request)
    return split(runs, lead, request, owner=str(path))

"""Make one table of whatever was given: a frame, a file, an archive, a folder or a list."""

import glob
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.foreign import to_pandas
from torchjgse.io.formats import archives
from torchjgse.io.formats.files import read_tables, signature_of
from torchjgse.io.formats.frames import array_table, as_stack_of_runs, frame_table
from torchjgse.io.layouts.across import turn_if_across
from torchjgse.io.layouts.side_by_side import align_if_side_by_side
from torchjgse.io.layouts.totals import drop_totals
from torchjgse.io.log import count
from torchjgse.io.numbers import decode_columns
from torchjgse.io.request import Request, require_names
from torchjgse.io.table import BYTES_PER_CELL, REMEDY, Table, unused_name
from torchjgse.memory import require_memory

_SUFFIXES = re.compile(
    r"(?i)(\.(csv|tsv|tab|txt|dat|1d|xls[xm]?|parquet|npy|dta|rds|rda|rdata|mat|gz|bz2|xz|zip))+$"
)
_NOT_DATA = re.compile(r"(?i)[._]|~\$|readme|licen[cs]e|metadata")
_DEEPEST = 2  # An archive of compressed files.


def list_sources(given: Any, request: Request) -> list[Any]:
    """The files, frames and arrays to read, with each folder and pattern spelt out."""
    sources: list[Any] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, str | os.PathLike):
            sources += _list_files(Path(item).expanduser(), request)
        elif isinstance(table := to_pandas(item), pd.DataFrame | np.ndarray):
            sources.append(table)
        else:
            raise TypeError(
                f"cannot read series from {type(item).__name__}; give a path, a DataFrame or a "
                "list of them"
            )
    if not sources:
        raise ValueError("the list of files is empty; name at least one")
    return sources


def gather(sources: list[Any], request: Request) -> tuple[Table, Request]:
    """One table, and the request less the options that were spent on the way to it."""
    named: list[tuple[str, Table]] = []
    n_cells = 0
    with ExitStack() as scratch:
        sources = [part for source in sources for part in _unpack(source, request, scratch)]
        if request.sheet is not None and any(chosen for _, chosen in sources):
            request = replace(request, sheet=None)
        labels = _label([source for source, _ in sources])
        for label, (source, _) in zip(labels, sources, strict=True):
            try:
                tables, own = _read(source, request)
            except ValueError as error:
                if len(sources) == 1:
                    raise
                raise ValueError(f"in {label!r}: {error}") from error
            for number, table in enumerate(tables, 1):
                named.append((f"{label} {number}" if tables[1:] else label, table))
                n_cells += table.frame.size
            if len(named) > 1:
                require_memory(n_cells * BYTES_PER_CELL, "reading all the files", REMEDY)
    return named[0][1] if len(named) == 1 else _join(named, own), own


def _list_files(path: Path, request: Request) -> list[Path]:
    if path.is_dir():
        files = [file.name for file in path.iterdir() if file.is_file()]
        return [path / name for name in _data_files(files, str(path), request)]
    matches = [] if path.exists() else sorted(glob.glob(str(path)), key=_in_counting_order)
    return [Path(match) for match in matches] or [path]


def _data_files(names: list[str], place: str, request: Request) -> list[str]:
    wanted = [
        name
        for name in names
        if _SUFFIXES.search(name) and not _NOT_DATA.match(PurePath(name).name)
    ]
    if not wanted:
        raise ValueError(f"{place!r} holds no file that is named like a table; name the files")
    if skipped := sorted(set(names) - set(wanted)):
        request.decide(f"Skipped {quote_names(skipped)}: not named like tables.")
    return sorted(wanted, key=_in_counting_order)


def _in_counting_order(name: str) -> str:
    """Sort s2 before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _unpack(
    source: Any, request: Request, scratch: ExitStack, depth: int = 0
) -> Iterator[tuple[Any, bool]]:
    """The plain files in a source, and whether the sheet option chose each from an archive."""
    signature = signature_of(source) if isinstance(source, Path) else b""
    members = archives.list_archive(source) if signature.startswith(b"PK") else None
    if members is None and not archives.is_compressed(signature):
        yield source, False
        return
    if depth == _DEEPEST:
        raise ValueError(f"{source.name!r} is packed several times over; unpack it")
    folder = Path(scratch.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
    chosen = members is not None and len(members) > 1 and request.sheet is not None
    if members is None:
        files = [archives.decompress(source, folder)]
    else:
        if chosen:
            require_names([str(request.sheet)], members, "member")
            members = [str(request.sheet)]
        elif len(members) != 1:
            members = _data_files(members, source.name, request)
        files = archives.extract(source, members, folder)
    for file in files:
        yield from ((inner, chosen) for inner, _ in _unpack(file, request, scratch, depth + 1))


def _label(sources: list[Any]) -> list[str]:
    """Name each source by its file, or by its folder too where files share a name."""
    paths = [
        source if isinstance(source, Path) else Path(f"table {number}")
        for number, source in enumerate(sources, 1)
    ]
    for labels in (
        [_SUFFIXES.sub("", path.name) for path in paths],
        [path.name for path in paths],
        [path.parent.name for path in paths],
        [str(path) for path in paths],
    ):
        if len(set(labels)) == len(labels):
            return labels
    twice = next(label for label in labels if labels.count(label) > 1)
    raise ValueError(f"{twice!r} is given twice; name each file once")


def _read(source: Any, request: Request) -> tuple[list[Table], Request]:
    """Each source spends options of its own copy of the request, and shares its notes."""
    own = replace(request)
    if isinstance(source, Path):
        tables = read_tables(source, own)
    else:
        own.refuse("a frame or an array", "encoding", "separator", "sheet", "header")
        if isinstance(source, np.ndarray):
            return [array_table(as_stack_of_runs(source, "the array", own))], own
        if source.index.names == [None] and source.index.dtype.kind in "iuf":
            source = source.reset_index(drop=True)  # A plain index says nothing about time.
        tables = [frame_table(source, own)]
    if any(table.frame.empty for table in tables):
        raise ValueError("the table has no rows of numbers")
    return [table if table.only_series else _lay_out(table, own) for table in tables], own


def _lay_out(table: Table, request: Request) -> Table:
    """Bring a table to a row for each time, and its cells to plain numbers."""
    request.rejoin_name(table.frame.columns)
    table = drop_totals(turn_if_across(table, request), request)
    table = align_if_side_by_side(table, request)
    return replace(table, frame=decode_columns(table.frame, table.decimal, request))


def _join(named: list[tuple[str, Table]], request: Request) -> Table:
    """Put tables one below the other, with a column that says which file each row is from."""
    labels, tables = zip(*named, strict=True)
    frames = [table.frame for table in tables]
    decimals = {table.decimal for table in tables} - {None}
    frame = pd.concat(frames, ignore_index=True)
    if "," in decimals:  # Numbers that one file gave as such must agree with another's text.
        for name in frame.columns[frame.dtypes == "object"]:
            frame[name] = frame[name].map(
                lambda cell: str(cell).replace(".", ",") if isinstance(cell, float) else cell
            )
    lines = [f"{line} of {label!r}" for label, table in named for line in table.frame.index]
    frame.index = pd.Index(lines, name=frames[0].index.name)
    partial = frame.columns.difference(list(set.intersection(*(set(own) for own in frames))))
    file = unused_name("file", frame.columns)
    owners = pd.Series(np.repeat(labels, [len(own) for own in frames]), frame.index, name=file)
    request.decide(f"Read {count(len(tables), 'table')}: {quote_names(labels)}.")
    return replace(
        tables[0],
        frame=pd.concat([frame, owners], axis=1),
        blocks=np.concatenate([table.blocks for table in tables]),
        decimal=min(decimals, default=None),
        only_series=all(table.only_series for table in tables),
        file=file,
        partial=list(partial),
    )

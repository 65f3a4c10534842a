"""Tell the kind of a file by its first bytes, and open the binary kinds."""

import zipfile
from collections.abc import Iterator
from contextlib import closing
from importlib import import_module
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.data.memory import require_memory
from torchjgse.exceptions import quote_names
from torchjgse.reading.header import Row, default_names, is_value
from torchjgse.reading.layouts import flatten_levels
from torchjgse.reading.request import Request, require_names
from torchjgse.reading.table import BYTES_PER_CELL, REMEDY, Table, build_table, name_columns
from torchjgse.reading.text import read_text

_TEXT_OPTIONS = ("encoding", "separator")


def is_array(path: Path) -> bool:
    return _signature(path).startswith(b"\x93NUMPY")


def read_table(path: Path, request: Request) -> Table:
    """Read a text, Excel or Parquet file, whatever its extension says."""
    signature = _signature(path)
    if not signature:
        raise ValueError(f"{path.name!r} is empty")
    if signature.startswith(b"PK\x03\x04"):
        request.refuse("an Excel file", *_TEXT_OPTIONS)
        return _read_workbook(path, request)
    if signature.startswith(b"PAR1") and path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        request.refuse("a Parquet file", *_TEXT_OPTIONS, "sheet", "header")
        return _read_parquet(path, request)
    if signature.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path.name!r} is an old or encrypted Excel file; save it as .xlsx")
    request.refuse("a text file", "sheet")
    return read_text(path, request)


def map_array(path: Path, request: Request) -> np.ndarray:
    """Map a ``.npy`` file into memory as ``(runs, time, nodes)``."""
    request.refuse("a .npy file", *_TEXT_OPTIONS, "sheet", "header", "decimal", "dayfirst")
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path.name!r} is damaged, or holds objects and not numbers") from error
    if array.dtype.kind not in "fiub" or array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{path.name!r} holds {array.dtype} in shape {array.shape}; save real numbers in "
            "shape (time, nodes) or (runs, time, nodes)"
        )
    axes = "(time, nodes)" if array.ndim == 2 else "(runs, time, nodes)"
    request.decide(f"Took the array's shape {array.shape} as {axes}.")
    return array[np.newaxis] if array.ndim == 2 else array


def array_table(runs: np.ndarray) -> Table:
    """Load a mapped array, for options that cannot leave it as it is."""
    require_memory(
        runs.size * BYTES_PER_CELL,
        "transforming or selecting from the array",
        "save it as it is to be fitted and read it without options, which copies nothing",
    )
    n_runs, n_rows, n_nodes = runs.shape
    frame = pd.DataFrame(
        runs.reshape(-1, n_nodes).astype(np.float64),
        index=pd.RangeIndex(n_runs * n_rows, name="row"),
        columns=default_names(n_nodes),
        copy=False,
    )
    return Table(frame, blocks=np.repeat(np.arange(n_runs), n_rows), only_series=True)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"reading {extra.title()} files needs {module.partition('.')[0]}: "
            f"pip install 'torchjgse[{extra}]'"
        ) from error


def _read_parquet(path: Path, request: Request) -> Table:
    parquet = _import_extra("pyarrow.parquet", "parquet")
    try:
        shape = parquet.read_metadata(path)
        n_bytes = shape.num_rows * shape.num_columns * BYTES_PER_CELL
        require_memory(n_bytes, f"reading {path.name!r}", REMEDY)
        frame = parquet.read_table(path).to_pandas()
    except (ValueError, OSError) as error:
        raise ValueError(f"{path.name!r} is a damaged Parquet file; export it again") from error
    levels = [
        [str(name) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    names: list[str | None] = list(levels[0]) if len(levels) == 1 else []
    names = names or flatten_levels(levels, request)
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        names = ["" if name is None else str(name) for name in frame.index.names] + names
        frame.columns = range(frame.shape[1])
        labels = frame.index.to_frame(index=False)
        frame = pd.concat([labels, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = name_columns(frame, names, request)
    return Table(frame, blocks=np.zeros(len(frame), int), decimal=request.decimal)


def _read_workbook(path: Path, request: Request) -> Table:
    openpyxl = _import_extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(path) as archive:
            # A cell takes about as many bytes of XML as it does while it is being read.
            n_bytes = 2 * max(member.file_size for member in archive.infolist())
        require_memory(n_bytes, f"reading {path.name!r}", REMEDY)
        # An open file gets past openpyxl's check of the extension.
        with (
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook,
        ):
            sheet = _choose_sheet({sheet.title: sheet for sheet in workbook.worksheets}, request)
            return build_table(_sheet_rows(sheet), "row", request)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            f"{path.name!r} is a damaged workbook or another kind of zip archive; "
            "unpack it, or save it as .xlsx or CSV"
        ) from error


def _choose_sheet(sheets: dict[str, Any], request: Request) -> Any:
    if request.sheet is not None:
        sheets_by_number = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        if str(request.sheet) in sheets_by_number.keys() - sheets.keys():
            return sheets_by_number[str(request.sheet)]
        require_names([str(request.sheet)], sheets, "sheet")
        return sheets[str(request.sheet)]
    titles = [title for title, sheet in sheets.items() if _holds_numbers(sheet)] or list(sheets)[:1]
    if len(titles) > 1:
        raise ValueError(
            f"the sheets {quote_names(titles)} all hold numbers; choose one with the sheet option"
        )
    if len(sheets) > 1:
        request.decide(f"Read the sheet {titles[0]!r}; the others hold no table of numbers.")
    return sheets[titles[0]]


def _holds_numbers(sheet: Any) -> bool:
    rows = islice(_sheet_rows(sheet), 100)
    return sum(sum(map(is_value, row.cells[:50])) > 1 for row in rows) > 2


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    """Spell the cells as text, so that a sheet and a CSV file go through the same reader."""
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table.
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        yield Row(number, ["" if cell is None else str(cell) for cell in cells])

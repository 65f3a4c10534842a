"""Tell the kind of a file by its first bytes, and have it read. A new format goes here."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from torchjgse.io.formats.archives import blaming_damage, holds_named_arrays, import_extra
from torchjgse.io.formats.frames import array_table, as_stack_of_runs, frame_table
from torchjgse.io.formats.header import default_names
from torchjgse.io.formats.text import read_text
from torchjgse.io.formats.workbooks import read_xls, read_xlsx
from torchjgse.io.formats.workspaces import R_SIGNATURES, Found, read_matlab, read_npz, read_r
from torchjgse.io.request import Request
from torchjgse.io.table import BYTES_PER_CELL, REMEDY, Table
from torchjgse.memory import require_memory

_TEXT_OPTIONS = ("encoding", "separator")
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def signature_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def is_array(path: Path) -> bool:
    return signature_of(path).startswith(b"\x93NUMPY")


def read_tables(path: Path, request: Request) -> list[Table]:
    """Read a file that is not compressed, whatever its extension says. Most hold one table."""
    signature, suffix = signature_of(path), path.suffix.lower()
    if not signature:
        raise ValueError(f"{path.name!r} is empty")
    if is_array(path):
        return [array_table(map_array(path, request))]
    if signature.startswith(b"PK") and holds_named_arrays(path):
        request.refuse("a .npz file", *_TEXT_OPTIONS, "header")
        return [_found_table(found, path, request) for found in read_npz(path, request)]
    if signature.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        request.refuse("an Excel file", *_TEXT_OPTIONS)
        return [(read_xlsx if signature.startswith(b"PK") else read_xls)(path, request)]
    if signature.startswith(b"PAR1") and suffix not in (".csv", ".tsv", ".txt"):
        request.refuse("a Parquet file", *_TEXT_OPTIONS, "sheet", "header")
        return [frame_table(_read_parquet(path), request)]
    if _STATA.match(signature):
        request.refuse("a Stata file", *_TEXT_OPTIONS, "sheet", "header")
        return [frame_table(_read_stata(path), request)]
    if signature.startswith(R_SIGNATURES) and suffix not in (".csv", ".tsv", ".txt"):
        request.refuse("an R file", *_TEXT_OPTIONS, "header")
        return [_found_table(found, path, request) for found in read_r(path, request)]
    # Version 4 has no signature, and some programs call a text matrix .mat.
    if re.match(rb"MATLAB \d\.\d MAT", signature) or (suffix == ".mat" and b"\0" in signature):
        request.refuse("a MATLAB file", *_TEXT_OPTIONS, "header")
        return [_found_table(found, path, request) for found in read_matlab(path, request)]
    request.refuse("a text file", "sheet")
    return [read_text(path, request)]


def map_array(path: Path, request: Request) -> np.ndarray:
    """Map a ``.npy`` file into memory as ``(runs, time, nodes)``."""
    request.refuse("a .npy file", *_TEXT_OPTIONS, "sheet", "header", "decimal", "dayfirst")
    with blaming_damage(f"{path.name!r} is damaged, or holds objects and not numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return as_stack_of_runs(array, path.name, request)


def _found_table(found: Found, path: Path, request: Request) -> Table:
    if isinstance(found, pd.DataFrame):
        bare = list(found) == default_names(found.shape[1]) and found.index.name is None
        if bare and found.shape[1] > len(found) and request.transpose is None:
            request.doubt(
                f"The matrix of shape {found.shape} was read as (time, nodes), with more nodes "
                "than times; if each row is a node, give the transpose option, or else set it to "
                "false."
            )
        return frame_table(found, request)
    return array_table(as_stack_of_runs(found, path.name, request))


def _read_parquet(path: Path) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "Parquet", "parquet")
    with blaming_damage(f"{path.name!r} is a damaged Parquet file; export it again"):
        shape = parquet.read_metadata(path)
        n_bytes = shape.num_rows * shape.num_columns * BYTES_PER_CELL
        require_memory(n_bytes, f"reading {path.name!r}", REMEDY)
        table = parquet.read_table(path)
        try:
            return table.to_pandas()
        except (TypeError, ValueError):  # pandas cannot rebuild every dtype that it records.
            return table.to_pandas(ignore_metadata=True)


def _read_stata(path: Path) -> pd.DataFrame:
    # A cell takes about four bytes in the file.
    require_memory(path.stat().st_size * BYTES_PER_CELL // 4, f"reading {path.name!r}", REMEDY)
    damage = f"{path.name!r} is a damaged Stata file; save it again, or export a CSV"
    # pandas knows the format of dates as %td, but not aligned to the left as %-td.
    content = re.sub(rb"%-(t[cCdwmqhy][ -~]*\0)(?=\0)", b"%\\1\0", path.read_bytes())
    with blaming_damage(damage), warnings.catch_warnings(action="ignore"):
        return pd.read_stata(
            io.BytesIO(content), convert_categoricals=False
        )  # Ratings stay numbers.

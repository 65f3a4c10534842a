"""Turn what users pass as series into runs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.data.layout import lagged as lagged  # Released under this module's name.
from torchjgse.data.layout import lagged_pairs as lagged_pairs
from torchjgse.io.foreign import is_foreign, to_pandas
from torchjgse.io.log import quote_all
from torchjgse.io.runs.frames import cut_frames, subjects_of

Run = Tensor | np.ndarray
"""Consecutive time points, ``(..., time, nodes)``. Arrays stay as they are: they may be on disk."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of consecutive time points, with what their tables said about them.

    Attributes
    ----------
    values : list of array or Tensor
    names : list of str, or None
        The columns.
    times : list of Index, or None
        For each run, the date or the step number of each row.
    prompts : list of ndarray, or None
        For each run of a diary, each row's number within its day.
    subjects : list, or None
        Whose each run is.
    """

    values: list[Run]
    names: list[str] | None = None
    times: list[pd.Index] | None = None
    prompts: list[np.ndarray] | None = None
    subjects: list[Hashable] | None = None


def take_runs(series: Any) -> Runs:
    """Return the runs in an array, a tensor, a frame or a list of them.

    A frame's time index or MultiIndex gives the order of its rows, its gaps and its runs. Nothing
    is copied where the rows are already consecutive.
    """
    if isinstance(series, list | tuple) and not series:
        raise ValueError("The list of series is empty; pass at least one (time, nodes) table.")
    several = isinstance(series, list | tuple) and _is_table(series[0])
    tables = [to_pandas(table) for table in (series if several else [series])]
    names = next((_names(table) for table in tables if isinstance(table, pd.DataFrame)), None)
    values = [_as_run(table, names) for table in tables]
    for number, run in enumerate(values):
        if run.shape[:-2] != values[0].shape[:-2] or run.shape[-1] != values[0].shape[-1]:
            raise ValueError(
                f"Run {number} has shape {tuple(run.shape)} but run 0 has "
                f"{tuple(values[0].shape)}; runs may differ in length only."
            )
    if names is None:
        return Runs(values)
    pieces = cut_frames(tables, values)
    times = [piece.times for piece in pieces if piece.times is not None]
    prompts = [piece.prompts for piece in pieces if piece.prompts is not None]
    return Runs(
        [piece.values for piece in pieces],
        names,
        times if len(times) == len(pieces) else None,
        prompts if len(prompts) == len(pieces) else None,
        subjects_of(pieces),
    )


def as_runs(series: Any) -> tuple[list[Run], list[str] | None]:
    """Return the values and the column names of `take_runs`."""
    runs = take_runs(series)
    return runs.values, runs.names


NO_FLOAT64 = (
    "The solvers need float64, which this device lacks. Move the data and the module to the CPU or "
    "to CUDA, or train with a first-order optimizer such as Adam."
)


def as_tensor(values: Run, device: torch.device | None = None) -> Tensor:
    """Return ``values`` in float64, on ``device`` or else where they are."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(values, dtype=np.float64, order="C"))
    try:
        return values.to(device=device, dtype=torch.float64)
    except TypeError as error:
        raise TypeError(NO_FLOAT64) from error


def as_sparse(matrix: Any) -> scipy.sparse.csr_array:
    """Return an array, a tensor or a sparse matrix as a sparse array in float64."""
    matrix = matrix.detach().cpu().to_dense().numpy() if isinstance(matrix, Tensor) else matrix
    return scipy.sparse.csr_array(matrix, dtype=np.float64)


def _is_table(item: Any) -> bool:
    return is_foreign(item) or np.ndim(item) >= 2


def _names(frame: pd.DataFrame) -> list[str]:
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        repeated = quote_all(names[names.duplicated()].unique())
        raise ValueError(f"Column names {repeated} occur more than once; make them unique.")
    return names.tolist()


def _as_run(table: Any, names: list[str] | None) -> Run:
    if scipy.sparse.issparse(table):
        raise TypeError("Series cannot be a sparse matrix; convert it with .toarray().")
    if isinstance(table, pd.DataFrame):
        table = _frame_values(table, names or [])
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(np.float64), np.nan)
    run = table if isinstance(table, Tensor) else np.asarray(table)
    if run.is_complex() if isinstance(run, Tensor) else np.iscomplexobj(run):
        raise ValueError("Complex data not supported; pass the real part or the modulus.")
    if isinstance(run, np.ndarray) and run.dtype.kind not in "biuf":
        run = run.astype(np.float64)
    if run.ndim < 2:
        raise ValueError(
            f"Series must have shape (time, nodes), got {tuple(run.shape)}. "
            "Reshape your data with .reshape(-1, 1) if it is a single series."
        )
    if run.shape[-1] == 0:
        raise ValueError(
            f"Found 0 feature(s) (shape={tuple(run.shape)}) while a minimum of 1 is required: "
            "the series have no columns."
        )
    return run


def _frame_values(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    own = _names(frame)
    if own != names:
        if odd := sorted(set(own) ^ set(names)):
            raise ValueError(f"Columns {quote_all(odd)} are not in every run; add or drop them.")
        frame = frame.set_axis(own, axis=1)[names]
    kinds = [dtype.kind for dtype in frame.dtypes]
    if text := [
        name
        for column, (name, kind) in enumerate(zip(names, kinds, strict=True))
        if kind not in "biuf" and not _holds_numbers(frame.iloc[:, column])
    ]:
        raise ValueError(
            f"Columns {quote_all(text)} do not hold numbers; "
            "drop them, move times and subjects to the index, or pass read_series(frame)."
        )
    plain = all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in set(frame.dtypes))
    return frame.to_numpy() if plain else frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _holds_numbers(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column)
    return kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean")

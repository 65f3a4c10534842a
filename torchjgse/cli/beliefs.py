"""The files of ``--prior`` and ``--forbid``."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def read_beliefs(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `JGSE` that these flags give."""
    return {name: _read(path) for name in ("prior", "forbid") if (path := getattr(args, name))}


def _read(path: Path) -> np.ndarray | pd.DataFrame:
    """Read a list of edges, or a matrix with names on both sides, above it alone, or nowhere."""
    try:
        if path.suffix == ".npy":
            return np.load(path)
        cells = pd.read_csv(
            path, sep=_separator(path), header=None, dtype=str, keep_default_na=False
        ).map(str.strip)
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is no table ({str(error).strip()}); give a CSV matrix, or a list of edges "
            "with source and target columns."
        ) from None
    (rows, columns), names = cells.shape, cells.iloc[0]
    table = cells.iloc[1:].set_axis(names, axis=1).reset_index(drop=True)
    if {"source", "target"} <= set(names) and not {"source", "target"} <= set(table.iloc[:, 0]):
        return table
    if rows != columns:
        return _as_numbers(table)
    if pd.to_numeric(_as_numbers(names), errors="coerce").notna().all():
        return _as_numbers(cells).to_numpy()
    return _as_numbers(table.iloc[:, 1:].set_axis(table.iloc[:, 0].tolist()))


def _separator(path: Path) -> str:
    with path.open(encoding="utf-8", errors="replace") as file:
        first = file.readline()
    return next((mark for mark in ",\t;" if mark in first), r"\s+")


def _as_numbers(cells: Any) -> Any:
    """Spell truth values as digits. `JGSE` converts the rest, and names what it cannot."""
    return cells.map(lambda cell: {"true": "1", "false": "0"}.get(cell.lower(), cell))

"""CSV that a spreadsheet shows and does not run."""

import csv
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from torchjgse.cli.console import printable

_NEEDS_GUARD = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'")
"""What may begin a formula, and the guard itself, so that removing one guard is always right."""


def write_csv(table: pd.DataFrame, target: Path | TextIO) -> None:
    """Write a table without its index, with all text in quotes and all numbers bare."""
    on_terminal = not isinstance(target, Path) and target.isatty()

    def guard(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        text = printable(cell) if on_terminal else cell
        return "'" + text if text.startswith(_NEEDS_GUARD) else text

    guarded = table.copy()
    for column in table.select_dtypes(exclude="number"):
        guarded[column] = table[column].map(guard)
    guarded.rename(columns=guard).to_csv(
        target, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )

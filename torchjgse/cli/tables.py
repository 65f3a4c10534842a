"""CSV that a spreadsheet shows and does not run."""

import csv
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import pandas as pd

from torchjgse.cli import console

_NEEDS_GUARD = re.compile(r"""^(?=[-=+@\t\r\n '])|(?<=[;\t\r\n])(?=[\s"]*[-=+@]|')""")
"""Before what may begin a formula, and before the guard itself, so that removing one is right.

A spreadsheet that splits at semicolons or tabs does not see our quotes, so to it a cell also begins
after one of those, and after a line break.
"""


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table without its index, with all text in quotes and all numbers bare."""
    _write(_map_text(table, _guard), path)


def print_csv(table: pd.DataFrame) -> None:
    """Write a table to standard output, in UTF-8 if that has an encoding which lacks a letter."""
    encoding, lacking = sys.stdout.encoding or "utf-8", set()

    def prepare(text: str) -> str:
        if sys.stdout.isatty():
            return _guard(console.showable(text, sys.stdout))
        if text.encode(encoding, "replace").decode(encoding) != text:
            lacking.add(text)
        return _guard(text)

    table = _map_text(table, prepare)
    if lacking:
        console.note(f"The table is in UTF-8, as {encoding} cannot spell {min(lacking)!r}.")
    with console.writing_output():
        _write(table, sys.stdout.buffer if lacking else sys.stdout)
        sys.stdout.flush()


def _guard(text: str) -> str:
    return _NEEDS_GUARD.sub("'", text)


def _map_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    change_text = cache(change)  # A name is in many rows.

    def change_cell(cell: Any) -> Any:
        return change_text(cell) if isinstance(cell, str) else cell

    changed = table.copy()
    for column in table.select_dtypes(exclude="number"):
        changed[column] = table[column].map(change_cell)
    return changed.rename(columns=change_cell)


def _write(table: pd.DataFrame, target: Path | TextIO | BinaryIO) -> None:
    table.to_csv(target, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")

"""Write a table to a file, or to standard output."""

import sys
from pathlib import Path

import pandas as pd

from torchjgse.cli import console
from torchjgse.tables import as_csv


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table without its index, with all text in quotes and all numbers bare."""
    as_csv(table, path)


def print_csv(table: pd.DataFrame) -> None:
    """Write a table to standard output, in UTF-8 if that has an encoding which lacks a letter."""
    encoding, lacking = sys.stdout.encoding or "utf-8", set()

    def prepare(text: str) -> str:
        if sys.stdout.isatty():
            return console.showable(text, sys.stdout)
        if text.encode(encoding, "replace").decode(encoding) != text:
            lacking.add(text)
        return text

    text = as_csv(table, None, prepare)
    if lacking:
        console.note(f"The table is in UTF-8, as {encoding} cannot spell {min(lacking)!r}.")
    with console.writing_output():
        sys.stdout.buffer.write(text.encode()) if lacking else sys.stdout.write(text)
        sys.stdout.flush()

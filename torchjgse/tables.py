"""Tables in which users' names stay text: CSV that a spreadsheet does not run, and LaTeX."""

import csv
import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # The command's help needs no pandas.
    import pandas as pd

_NEEDS_GUARD = re.compile(r"""^(?=[-=+@\t\r\n '])|(?<=[;\t\r\n])(?=[\s"]*[-=+@]|')""")
"""Before what may begin a formula, and before the guard itself, so that removing one is right.

A spreadsheet that splits at semicolons or tabs does not see our quotes, so to it a cell also begins
after one of those, and after a line break.
"""

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
}


def as_csv(table: "pd.DataFrame", target: Any = None, change: Callable[[str], str] = str) -> Any:
    """Write a table to ``target``, or return it: with no index, text in quotes and numbers bare.

    All text goes through ``change`` first.
    """
    guarded = cache(lambda text: _NEEDS_GUARD.sub("'", change(text)))  # A name is in many rows.

    def cell(value: Any) -> Any:
        return guarded(value) if isinstance(value, str) else value

    changed = table.copy()
    for column in table.select_dtypes(exclude="number"):
        changed[column] = table[column].map(cell)
    changed = changed.rename(columns=cell)
    return changed.to_csv(target, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def as_latex(table: "pd.DataFrame", caption: str) -> str:
    """Return a table with its caption, ruled as the booktabs package does it."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if value != value else f"${value:.3g}$"
        return printable(str(value)).translate(str.maketrans(_LATEX))

    def column(name: str) -> str:
        return "p{8cm}" if name == "advice" else "r" if table[name].dtype.kind in "iuf" else "l"

    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in [table, *table.to_numpy(object)])
    start = rf"\begin{{tabular}}{{{''.join(map(column, table))}}}"
    rows = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([r"\begin{table}", rf"\caption{{{caption}}}", *rows, r"\end{table}", ""])


def printable(text: str) -> str:
    """Spell out the control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)

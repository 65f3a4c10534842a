"""The account of one reading: what became of each column and row."""

from dataclasses import dataclass

import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.log import count, spell_stamp

_SHOWN_ROWS, _SHOWN_COLUMNS = 5, 8
"""What fits in a terminal beside the rest of the account."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Account:
    """How a file was read. Printing it gives what ``torchjgse inspect`` shows.

    Attributes
    ----------
    runs : list of DataFrame
        The series, with a frame for each run.
    layout : str
        How the table is arranged, such as ``"wide"`` or ``"long"``.
    step : str or None
        The usual time from one row to the next, if the file has times.
    keys : dict
        The role of each column that is no node but is used, such as ``"time"`` or ``"subject"``.
    left_out : dict
        The reason for each column or series that is not used.
    rows_left_out : dict
        The number of rows that are not used, for each reason.
    decisions, warnings : list of str
        All that was inferred, and the part of it that may well be wrong.
    """

    runs: list[pd.DataFrame]
    layout: str
    step: str | None
    keys: dict[str, str]
    left_out: dict[str, str]
    rows_left_out: dict[str, int]
    decisions: list[str]
    warnings: list[str]

    @property
    def nodes(self) -> list[str]:
        """The names of the series."""
        return list(self.runs[0].columns)

    @property
    def subjects(self) -> list[str]:
        """Whose the runs are, where that is known."""
        named = (run.attrs["subject"] for run in self.runs if "subject" in run.attrs)
        return list(dict.fromkeys(named))

    def __repr__(self) -> str:
        lengths = [len(run) for run in self.runs]
        sizes = " to ".join(f"{size:,}" for size in sorted({min(lengths), max(lengths)}))
        subjects = self.subjects
        facts = [
            ("layout", self.layout),
            ("time", self._describe_time()),
            ("subjects", f"{len(subjects):,}: {quote_names(subjects)}" if subjects else "unnamed"),
            ("runs", f"{len(lengths):,}, of {sizes} rows"),
            ("nodes", f"{len(self.nodes):,}: {quote_names(self.nodes, _SHOWN_COLUMNS)}"),
            ("gaps", self._describe_gaps()),
            *(("key", line) for line in _by_value(self.keys)),
            *(("left out", line) for line in _by_value(self.left_out)),
            *(("left out", f"{count(n, 'row')}: {why}") for why, n in self.rows_left_out.items()),
        ]
        first = self.runs[0].iloc[:_SHOWN_ROWS].to_string(max_cols=_SHOWN_COLUMNS)
        lines = [f"{title:<10}{text}" for title, text in facts]
        return "\n".join([*lines, "", first, "", *self.decisions])

    def _describe_time(self) -> str:
        if isinstance(self.runs[0].index, pd.RangeIndex) and self.runs[0].index.name is None:
            return "none, so the rows are in the file's order"
        times = self.runs[0].index.append([run.index for run in self.runs[1:]])
        span = f"{spell_stamp(times.min())} to {spell_stamp(times.max())}"
        return f"{span}, in steps of {self.step}" if self.step else span

    def _describe_gaps(self) -> str:
        n_missing = n_empty = n_pairs = 0
        for run in self.runs:
            missing = run.isna().to_numpy().sum(axis=1)
            n_missing += missing.sum()
            n_empty += (missing == run.shape[1]).sum()
            n_pairs += (missing[1:] + missing[:-1] == 0).sum()
        return (
            f"{count(n_missing, 'missing value')}, {count(n_empty, 'empty row')}; "
            f"{count(n_pairs, 'complete pair')} at lag 1"
        )


def _by_value(columns: dict[str, str]) -> list[str]:
    """A line for each role or reason, with its columns."""
    groups: dict[str, list[str]] = {}
    for name, value in columns.items():
        groups.setdefault(value, []).append(name)
    return [f"{quote_names(names, _SHOWN_COLUMNS)}: {value}" for value, names in groups.items()]

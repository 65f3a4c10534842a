"""Order rows and cut them into runs, within which consecutive rows are consecutive in time.

Files and frames both come here, with keys that say when and whose each row is. The keys are a
DataFrame whose index says where each row came from, with these columns:

========  ==========================================================================
subject   a code for the group
label     the subject's name (absent if nothing names the subjects)
day       a code for the day or session within a subject
block     the number of blank stretches above the row
stamp     the local time or step number, which labels the row (absent if there is none)
clock     what orders the rows: the prompt number, or else the time (absent likewise)
========  ==========================================================================
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.io.log import Log, count, spell_stamp
from torchjgse.io.runs.calendar import count_ticks, fill_stamps, undo_clock_changes
from torchjgse.io.runs.order import Rules, put_in_order
from torchjgse.memory import require_memory

LONGEST_FILLED_GAP = 100
"""A longer gap starts a new run, so that a mistyped year cannot fill the memory with NaN."""

_MOST_PROMPTS = 30
"""A day with more rows is a sensor's or a market's, and not a diary's."""


@dataclass
class Stack:
    """All the runs, one below the other. Every attribute but ``names`` has an entry a row."""

    values: np.ndarray
    names: pd.Index
    stamps: pd.Index | None
    prompts: np.ndarray | None
    lines: pd.Index  # Where each row came from; an absent row has the line after it.
    subjects: np.ndarray
    labels: np.ndarray | None
    ages: np.ndarray  # How many rows of its run come before it.

    def runs(self, skip: int = 0) -> list[slice]:
        """Return the rows of each run, less its first ``skip``."""
        starts = np.flatnonzero(self.ages == 0).tolist()
        stops = [*starts[1:], len(self.ages)]
        return [slice(start + skip, stop) for start, stop in zip(starts, stops, strict=True)]

    def keep(self, rows: np.ndarray) -> "Stack":
        """Return the marked rows, which then count as consecutive within their runs."""
        runs = np.cumsum(self.ages == 0)[rows]
        columns = (getattr(self, name) for name in ("stamps", "prompts", "labels"))
        stamps, prompts, labels = (None if column is None else column[rows] for column in columns)
        ages = np.arange(len(runs)) - np.searchsorted(runs, runs)
        values, lines, subjects = self.values[rows], self.lines[rows], self.subjects[rows]
        return Stack(values, self.names, stamps, prompts, lines, subjects, labels, ages)

    def place(self, row: int) -> str:
        """Say where a row is, for messages."""
        line = [f"{self.lines.name} {self.lines[row]}"] if self.lines.name else []
        time = [] if self.stamps is None else [f"time {spell_stamp(self.stamps[row])}"]
        return ", ".join(line + time)


def make_keys(
    index: pd.Index,
    times: tuple[Any, Any] | None,
    prompts: Any,
    subjects: list[Any],
    days: list[Any],
    log: Log,
    *,
    nodes: Sequence[Any] = (),
) -> pd.DataFrame:
    """Return the keys but ``label``. ``times`` are the local stamps and the instants.

    Each other argument has an entry a row. ``nodes`` names the series of a long table's rows.
    """
    keys = pd.DataFrame({"block": 0, "subject": _number_rows(subjects, len(index))}, index)
    if times is not None:
        keys["stamp"], keys["clock"] = times
    dated = times is not None and keys["stamp"].dtype.kind == "M"
    if prompts is not None:
        keys["stamp"], keys["clock"] = keys.get("stamp", prompts), prompts
        if dated and not days:  # Prompts count within a date, unless each has its own.
            dates = keys[["subject"]].assign(date=keys["stamp"].dt.normalize())
            days = [dates["date"]] if dates.dropna().duplicated().any() else []
    elif dated:
        owners = _number_rows([*subjects, *nodes], len(index))
        keys["clock"] = undo_clock_changes(keys["clock"], owners, log)
    keys["day"] = _number_rows(days, len(index))
    return keys


def _number_rows(columns: list[Any], n_rows: int) -> np.ndarray:
    """Number the combinations of some columns in order of appearance."""
    if not columns:
        return np.zeros(n_rows, int)
    frame = pd.DataFrame(dict(enumerate(map(np.asarray, columns))))
    return frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()


def stack_rows(
    values: np.ndarray, names: list[Hashable], keys: pd.DataFrame, rules: Rules, log: Log
) -> Stack:
    """Sort the rows, put NaN for the absent ones, and find the runs; copy only if rows move."""
    values, keys, order = put_in_order(values, keys, rules, log)
    follows = keys.duplicated(["subject", "run", "day"]).to_numpy()
    ticks = _count_ticks(keys, follows, rules, log)
    by_day = rules.by_day or bool((ticks == 0).any())
    follows = follows & (ticks > 0) & (ticks <= LONGEST_FILLED_GAP + 1)
    ticks[~follows] = 1

    positions = np.cumsum(ticks) - 1
    n_rows = int(positions[-1]) + 1
    if n_rows > len(keys):
        log.decide(f"Marked {count(n_rows - len(keys), 'absent row')} as missing.")
        require_memory(
            24 * n_rows * values.shape[1], "marking the absent rows", "give the ignore_gaps option"
        )
    if n_rows > len(keys) or (np.diff(order) < 0).any():
        filled = np.full((n_rows, values.shape[1]), np.nan, np.result_type(values, np.float32))
        filled[positions[np.argsort(order)]] = values
        values = filled
    ages = np.arange(n_rows) - np.repeat(
        np.maximum.accumulate(np.where(follows, 0, positions)), ticks
    )
    stamps = pd.Index(fill_stamps(keys["stamp"].to_numpy(), ticks)) if "stamp" in keys else None
    prompts: np.ndarray | None
    if rules.by_prompt:
        prompts = fill_stamps(keys["clock"].to_numpy(), ticks)
    else:
        prompts = _prompts_by_the_hour(stamps, ages) if by_day else None
    return Stack(
        values=values,
        names=pd.Index(names, dtype=object),
        stamps=stamps,
        prompts=prompts,
        lines=keys.index.repeat(ticks),
        subjects=np.repeat(keys["subject"].to_numpy(), ticks),
        labels=np.repeat(keys["label"].to_numpy(object), ticks) if "label" in keys else None,
        ages=ages,
    )


def _count_ticks(keys: pd.DataFrame, follows: np.ndarray, rules: Rules, log: Log) -> np.ndarray:
    ticks = np.ones(len(keys), dtype=np.int64)
    if "clock" not in keys:
        return ticks
    if rules.ignore_gaps:
        log.decide("Took the rows as consecutive, whatever their times.")
    elif rules.by_prompt:
        ticks[follows] = keys["clock"].diff()[follows]
    else:
        ticks = count_ticks(keys, follows, log)
    if n_long := (ticks > LONGEST_FILLED_GAP + 1).sum():
        log.decide(f"Started a new run after {count(n_long, 'long gap')}.")
    return ticks


def _prompts_by_the_hour(stamps: pd.Index | None, ages: np.ndarray) -> np.ndarray | None:
    """Number the prompts of days that have only times. A late start has missed the first ones."""
    if not isinstance(stamps, pd.DatetimeIndex) or not 0 < ages.max() < _MOST_PROMPTS:
        return None
    hours = ((stamps - stamps.normalize()) / pd.Timedelta(hours=1)).to_numpy()
    step, dawns = np.median(np.diff(hours)[ages[1:] > 0]), hours[ages == 0]
    if step <= 0:
        return None
    missed = np.round((dawns - np.quantile(dawns, 0.25, method="lower")) / step).clip(0)
    return 1 + ages + missed.astype(np.int64)[np.cumsum(ages == 0) - 1]

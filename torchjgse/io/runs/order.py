"""Put rows in order of subject, run, day and time, with one row for each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchjgse.io.log import Log, count, spell_stamp

_NEAR_START = 0.25
"""A clock starts again if it goes back to within this share of the way that it has come."""

REPEATS = ("first", "last", "mean")
"""What can be kept of repeats that disagree."""


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What the keys of a table stand for, and what the caller wants done with its rows."""

    by_day: bool = False
    by_prompt: bool = False
    ignore_gaps: bool = False
    repeats: str | None = None


class RepeatError(ValueError):
    """Rows give different values for one time."""


def put_in_order(
    values: np.ndarray, keys: pd.DataFrame, rules: Rules, log: Log
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Return the values less their repeats, their sorted keys, and the order that sorts them.

    The keys, which `torchjgse.io.runs.stack` describes, gain the column ``run``.
    """
    if "clock" not in keys:
        keys = keys.assign(run=_runs_between_blanks(keys, log))
    elif keys.duplicated(["subject", "day", "clock"]).any():
        values, keys = _settle_repeats(values, keys.assign(run=0), rules, log)
    else:
        keys = keys.assign(run=_restarts(keys, rules, log, must_overlap=True))
    if "label" not in keys:  # Where nothing names the subjects, each of these runs is one.
        keys["subject"] = keys.groupby(["subject", "run"]).ngroup()
    order = _order(keys.reset_index(drop=True), log)
    return values, keys.iloc[order], order


def _runs_between_blanks(keys: pd.DataFrame, log: Log) -> pd.Series | int:
    n_blocks = keys["block"].nunique()
    # Some exports put a blank line after every row.
    if n_blocks == 1 or n_blocks > 0.75 * len(keys):
        return 0
    if keys["block"].value_counts().nunique() == 1:
        log.decide(f"Took the {n_blocks} separate blocks of rows as runs.")
    else:
        log.doubt(
            f"Took the blank lines as the ends of {n_blocks} runs of unequal length; "
            "remove them if the rows are one series."
        )
    return keys["block"]


def _settle_repeats(
    values: np.ndarray, keys: pd.DataFrame, rules: Rules, log: Log
) -> tuple[np.ndarray, pd.DataFrame]:
    """A time that comes again is a harmless copy, the start of another run, or a conflict."""

    def number_slots() -> np.ndarray:
        return keys.groupby(["subject", "run", "day", "clock"], sort=False).ngroup().to_numpy()

    if len(conflicts := find_conflicts(values, slots := number_slots())):
        keys["run"] = _restarts(keys, rules, log, must_overlap=False)
        conflicts = find_conflicts(values, slots := number_slots())
    if len(conflicts) and rules.repeats is None:
        raise RepeatError(_describe(keys, conflicts, slots[conflicts], rules))
    if not (n_repeats := len(keys) - slots.max() - 1):
        return values, keys
    how = f"keeping the {rules.repeats} values" if len(conflicts) else "blank or copied"
    log.skip(n_repeats, "repeats", f"Merged {count(n_repeats, 'repeated row')}, {how}.")
    values, firsts = merge_repeats(values, slots, rules.repeats)
    return values, keys.iloc[firsts].copy()


def _restarts(keys: pd.DataFrame, rules: Rules, log: Log, must_overlap: bool) -> pd.Series | int:
    """Number the runs of a clock that starts again, if that explains its every step back.

    Where no time repeats, the runs must cover the same times, or they are only out of order.
    """
    days = keys.groupby(["subject", "day"])
    clock = keys["clock"] - days["clock"].transform("first")
    clock = clock.dt.total_seconds() if clock.dtype.kind == "m" else clock
    owners = [keys["subject"], keys["day"]]
    steps = clock.groupby(owners).diff()
    if (steps < 0).sum() > 2 * (steps > 0).sum():  # Newest first.
        clock, steps = -clock, -steps
    if not (back := steps < 0).any():
        return 0
    restarts = back & (days["block"].diff() > 0)
    if not rules.by_day:
        # A day's first prompts may have been missed, so any step back is a restart there.
        restarts |= back & ((clock <= _NEAR_START * (clock - steps)) | rules.by_prompt)
    if not restarts.equals(back):
        return 0
    runs = restarts.groupby(owners).cumsum()
    spans = clock.groupby([*owners, runs]).agg(["min", "max", "size"])
    if not rules.by_prompt and spans["size"].min() < 2:
        return 0  # A lone row that goes back is a repeat.
    whole = clock.groupby(owners).max() - clock.groupby(owners).min()
    overlap = (spans["max"] - spans["min"]).sum() > 1.3 * whole.sum() and spans["size"].min() >= 5
    if must_overlap and not overlap:
        return 0
    log.decide(f"Started a new run where the time starts again, {count(back.sum(), 'time')}.")
    return runs


def _describe(keys: pd.DataFrame, conflicts: np.ndarray, slots: np.ndarray, rules: Rules) -> str:
    column, what = ("clock", "prompt number") if rules.by_prompt else ("stamp", "time")
    repeats = conflicts[pd.Index(slots).duplicated()]
    times = keys[column].iloc[repeats].drop_duplicates()
    listed = ", ".join(map(spell_stamp, times.iloc[:3]))
    more = f" and {len(times) - 3} more" if len(times) > 3 else ""
    first, second = keys.index[conflicts[slots == slots[0]][:2]]
    return (
        f"duplicate {what} {listed}{more} (first on {keys.index.name}s {first} and {second}); "
        + repeats_remedy(len(repeats), len(keys))
    )


def _order(keys: pd.DataFrame, log: Log) -> np.ndarray:
    if "clock" not in keys:
        return keys.sort_values(["subject", "run", "day"], kind="stable").index.to_numpy()
    days = keys.groupby(["subject", "run", "day"])
    if (keys["clock"] < days["clock"].shift()).any():
        log.decide("Sorted the rows by time, oldest first.")
    # Only dates can put days in order; times of day and prompt numbers start again each day.
    keys["dawn"] = days["stamp"].transform("min") if keys["stamp"].dtype.kind == "M" else 0
    return keys.sort_values(["subject", "run", "dawn", "day", "clock"]).index.to_numpy()


def find_conflicts(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Return the rows that share a slot with another and disagree with it. A blank never does."""
    rows = np.flatnonzero(pd.Index(slots).duplicated(keep=False))
    groups = pd.DataFrame(values[rows], copy=False).groupby(slots[rows])
    disputed = (groups.max() > groups.min()).any(axis=1)
    return rows[disputed.loc[slots[rows]].to_numpy()]


def merge_repeats(
    values: np.ndarray, slots: np.ndarray, keep: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of values for each slot, and the first of the rows that each came from.

    Each column takes the first, the last or the mean of the values that it has in the slot.
    """
    index = pd.Index(slots)
    firsts, repeated = np.flatnonzero(~index.duplicated()), index.duplicated(keep=False)
    groups = pd.DataFrame(values[repeated], copy=False).groupby(slots[repeated], sort=False)
    merged = values[firsts]
    merged[repeated[firsts]] = groups.agg(keep or "first").to_numpy()
    return merged, firsts


def repeats_remedy(n_repeats: int, n_rows: int) -> str:
    """Say what to do about repeats that disagree."""
    apart = "name what tells them apart with the group, day or name option"
    # So many repeats are other subjects, whom merging would lose.
    if n_repeats > max(n_rows / 3, 2):
        return apart
    return f"keep one with the repeats option ('first', 'last' or 'mean'), or {apart}"

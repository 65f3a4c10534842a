"""Order the rows and cut them into runs, within which consecutive rows are consecutive in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchjgse.data.memory import require_memory
from torchjgse.reading.clock import count_ticks, stamps_between
from torchjgse.reading.request import Request, count
from torchjgse.reading.roles import Roles
from torchjgse.reading.stamps import spell_stamp

# A longer gap starts a new run, so that a mistyped year cannot fill the memory with NaN.
LONGEST_FILLED_GAP = 100


@dataclass
class Runs:
    """All the runs, one below the other."""

    values: np.ndarray
    names: pd.Index
    stamps: pd.Index | None
    lines: pd.Index  # Where each row is in the file; unnamed if that is not known.
    subjects: np.ndarray
    ages: np.ndarray  # For each row, how many rows of its run come before it.

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        line = [f"{self.lines.name} {self.lines[row]}"] if self.lines.name else []
        time = [] if self.stamps is None else [f"time {spell_stamp(self.stamps[row])}"]
        return ", ".join(line + time)


def arrange(values: pd.DataFrame, keys: pd.DataFrame, roles: Roles, request: Request) -> Runs:
    keys = keys.assign(run=_find_runs(keys, roles, request))
    if not roles.group:
        keys["subject"] = keys["run"]
    order = _order(keys, request)
    keys = keys.iloc[order]
    follows = keys.duplicated(["subject", "run", "day"]).to_numpy()
    ticks = np.ones(len(keys), dtype=np.int64)
    if "clock" in keys:
        _refuse_duplicates(keys, roles)
        if request.ignore_gaps:
            request.decide("Took the rows as consecutive, whatever their times.")
        elif roles.beep is not None:
            ticks[follows] = keys["clock"].diff()[follows]
        else:
            ticks = count_ticks(keys, follows, request)
    if n_long := (ticks > LONGEST_FILLED_GAP + 1).sum():
        request.decide(f"Started a new run after {count(n_long, 'long gap')}.")
    follows = follows & (ticks > 0) & (ticks <= LONGEST_FILLED_GAP + 1)
    ticks[~follows] = 1
    if len(keys) > 1 and not follows.any():
        raise ValueError(
            "no row follows another within a subject and day; check the group and day options "
            "(with one row a day, the day belongs in the time option)"
        )

    positions = np.cumsum(ticks) - 1
    n_rows = int(positions[-1]) + 1
    if n_rows > len(keys):
        request.decide(f"Marked {count(n_rows - len(keys), 'absent row')} as missing.")
        require_memory(
            24 * n_rows * values.shape[1], "marking the absent rows", "give the ignore_gaps option"
        )
    filled = np.full((n_rows, values.shape[1]), np.nan)
    filled[positions[np.argsort(order)]] = values.to_numpy()
    starts = np.repeat(np.maximum.accumulate(np.where(follows, 0, positions)), ticks)
    return Runs(
        values=filled,
        names=values.columns,
        stamps=_fill_stamps(keys["stamp"], ticks, roles) if "stamp" in keys else None,
        lines=keys.index.repeat(ticks),
        subjects=np.repeat(keys["subject"].to_numpy(), ticks),
        ages=np.arange(n_rows) - starts,
    )


def _find_runs(keys: pd.DataFrame, roles: Roles, request: Request) -> pd.Series:
    """Number the runs that no column names: those marked by blank lines or a restarting clock."""
    none = pd.Series(0, index=keys.index)
    if "clock" not in keys:
        n_blocks = keys["block"].nunique()
        # Some exports put a blank line after every row.
        if n_blocks == 1 or n_blocks > 0.75 * len(keys):
            return none
        if keys["block"].value_counts().nunique() == 1:
            request.decide(f"Took the {n_blocks} separate blocks of rows as runs.")
        else:
            request.doubt(
                f"Took the blank lines as the ends of {n_blocks} runs of unequal length; "
                "remove them if the rows are one series."
            )
        return keys["block"]
    if not keys.duplicated(["subject", "day", "clock"]).any():
        return none
    days = keys.groupby(["subject", "day"])
    back = keys["clock"] < days["clock"].shift()
    restarts = back & (days["block"].diff() > 0)
    if keys["clock"].dtype.kind != "M" and not roles.day:
        # A day's first prompts may have been missed, so any step back is a restart there.
        at_start = keys["clock"] <= days["clock"].transform("first")
        restarts |= back & (at_start | (roles.beep is not None))
    if not restarts.any() or not restarts.equals(back) or restarts.mean() > 0.5:
        return none
    request.decide(f"Started a new run where the time starts again, {count(back.sum(), 'time')}.")
    return restarts.groupby([keys["subject"], keys["day"]]).cumsum()


def _order(keys: pd.DataFrame, request: Request) -> np.ndarray:
    keys = keys.reset_index(drop=True)
    if "clock" not in keys:
        return keys.sort_values(["subject", "run", "day"], kind="stable").index.to_numpy()
    days = keys.groupby(["subject", "run", "day"])
    if (keys["clock"] < days["clock"].shift()).any():
        request.decide("Sorted the rows by time, oldest first.")
    # Only dates can put days in order; times of day and prompt numbers start again each day.
    dated = keys["stamp"].dtype.kind == "M"
    keys["dawn"] = days["stamp"].transform("min") if dated else 0
    return keys.sort_values(["subject", "run", "dawn", "day", "clock"]).index.to_numpy()


def _refuse_duplicates(keys: pd.DataFrame, roles: Roles) -> None:
    repeats = np.flatnonzero(keys.duplicated(["subject", "run", "day", "clock"]))
    if not len(repeats):
        return
    column, what = ("stamp", "time") if roles.beep is None else ("clock", "prompt number")
    repeated = keys[column].iloc[repeats].drop_duplicates()
    listed = ", ".join(map(spell_stamp, repeated.iloc[:3]))
    more = f" and {len(repeated) - 3} more" if len(repeated) > 3 else ""
    first, second = sorted(keys.index[repeats[0] - 1 : repeats[0] + 1])
    raise ValueError(
        f"duplicate {what} {listed}{more} (first on {keys.index.name}s {first} and {second}); "
        "remove the repeats, or name what tells them apart with the group, day or name option"
    )


def _fill_stamps(stamps: pd.Series, ticks: np.ndarray, roles: Roles) -> pd.Index:
    filled = np.repeat(stamps.to_numpy(), ticks)
    ends = np.cumsum(ticks) - 1
    for row in np.flatnonzero(ticks > 1):
        between = stamps_between(stamps.iloc[row - 1], stamps.iloc[row], int(ticks[row]))
        filled[ends[row - 1] + 1 : ends[row]] = pd.Index(between).to_numpy()
    if filled.dtype.kind == "f" and (filled % 1 == 0).all() and np.abs(filled).max() < 2**53:
        filled = filled.astype(np.int64)
    return pd.Index(filled, name=(roles.time[0] if roles.time else roles.beep) or None)


def split(runs: Runs, lead: int, request: Request) -> list[pd.DataFrame]:
    """A DataFrame for each run that has values, less the ``lead`` rows that differences emptied."""
    starts = np.flatnonzero(runs.ages == 0)
    has_values = ~np.isnan(runs.values).all(axis=1)
    names = pd.Index(list(runs.names))
    frames = []
    for start, stop in zip(starts, [*starts[1:], len(runs.ages)], strict=True):
        rows = slice(start + lead, stop)
        if has_values[rows].any():
            index = None if runs.stamps is None else runs.stamps[rows]
            frames.append(pd.DataFrame(runs.values[rows], index=index, columns=names, copy=False))
    if not frames:
        raise ValueError(
            f"the transform needs {lead + 1} consecutive rows, and no run has them; check the "
            "group and day options, or give ignore_gaps"
        )
    if len(frames) < len(starts):
        request.decide(f"Dropped {count(len(starts) - len(frames), 'run')} without values.")
    return frames

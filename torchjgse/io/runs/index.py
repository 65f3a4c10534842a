"""Read from a frame's index when and whose each row is."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from torchjgse.io.dates import read_stamps
from torchjgse.io.log import Log
from torchjgse.io.request import Request
from torchjgse.io.runs.calendar import UNIT_RANGES, assemble_dates
from torchjgse.io.runs.stack import make_keys
from torchjgse.io.vocabulary import is_date, suggested_role, suggested_unit

_TIMES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_WHOLE_DATE = r"\d{4}|\d+\W\w+\W\d+"  # A label like "May 12" may be a name and a number.


@dataclass
class Levels:
    """The levels of an index, by their roles."""

    time: pd.Index | None = None
    prompt: pd.Index | None = None
    subjects: list[pd.Index] = field(default_factory=list)
    days: list[pd.Index] = field(default_factory=list)


def find_levels(index: pd.Index, log: Log) -> Levels | None:
    """Give each level its role, or return None for a plain index, which says nothing."""
    free = [_as_times(index.get_level_values(level), log) for level in range(index.nlevels)]
    levels = Levels(time=_take_dates(free))
    levels.prompt = _take(free, [level for level in free if _counts(level, "beep")])
    if levels.time is None and levels.prompt is None:
        steps = [level for role in ("day", "time") for level in free if _counts(level, role)]
        if not steps and index.nlevels > 1:
            steps = [level for level in free if _counts(level, None, "label", "run")]
        levels.time = _take(free, steps)
    if index.nlevels == 1 and free:
        repeats = _role(index) in ("subject", "run") and index.nunique() <= len(index) / 3
        return Levels(subjects=free) if repeats else None
    if levels.time is None and levels.prompt is None and index.is_unique:
        free.pop()  # The last level labels the rows.
    for level in free:
        within = _role(level) in ("day", "run", "time") or isinstance(level, _TIMES)
        (levels.days if within else levels.subjects).append(level)
    if not levels.subjects:
        levels.subjects = [level for level in levels.days if _role(level) == "run"]
        levels.days = [level for level in levels.days if _role(level) != "run"]
    return levels


def keys_of(levels: Levels, n_rows: int, log: Log) -> pd.DataFrame:
    """Return the keys that `torchjgse.io.runs.stack` describes."""
    times = None if levels.time is None else scales_of(levels.time)
    prompts = None if levels.prompt is None else scales_of(levels.prompt)[0]
    keys = make_keys(pd.RangeIndex(n_rows), times, prompts, levels.subjects, levels.days, log)
    if levels.days:  # Unlike the text of a file, levels have an order of their own.
        keys["day"] = keys.groupby(levels.days, dropna=False).ngroup()
    if levels.subjects:
        one, *others = levels.subjects
        keys["label"] = pd.MultiIndex.from_arrays(levels.subjects).to_numpy() if others else one
    return keys


def scales_of(times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return times as local stamps, and on a scale that summer time does not move."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None).to_numpy()
        return local, (local if times.tz is None else times.tz_convert(None).to_numpy())
    if isinstance(times, pd.TimedeltaIndex):
        times = times.total_seconds()
    numbers = times.to_numpy(np.float64, na_value=np.nan)
    return numbers, numbers


def like(stamps: pd.Index, times: pd.Index) -> pd.Index:
    """Turn the stamps of `scales_of` back into the kind of times that they came from."""
    if isinstance(times, pd.PeriodIndex):
        stamps = stamps.to_period(times.freq)
    elif isinstance(times, pd.TimedeltaIndex):
        stamps = pd.to_timedelta(stamps, unit="s")
    elif (zone := getattr(times, "tz", None)) is not None:
        summer = ~stamps.duplicated()
        stamps = stamps.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return stamps.rename(times.name)


def _role(level: pd.Index) -> str | None:
    return None if level.name is None else suggested_role(str(level.name))


def _counts(level: pd.Index, *roles: str | None) -> bool:
    return level.dtype.kind in "iuf" and _role(level) in roles


def _take(free: list[pd.Index], candidates: list[pd.Index]) -> pd.Index | None:
    """Remove the last candidate from the free levels, as inner levels move fastest."""
    if not candidates:
        return None
    free[:] = [level for level in free if level is not candidates[-1]]
    return candidates[-1]


def _take_dates(free: list[pd.Index]) -> pd.Index | None:
    """Remove the dates from the free levels, with their parts if they are spread over several."""
    dated = [level for level in free if isinstance(level, _TIMES)]
    dates = _take(free, sorted(dated, key=pd.Index.nunique) if len(dated) > 1 else dated)
    parts = {
        unit: level
        for level in free
        if level.dtype.kind in "iu" and (unit := suggested_unit(str(level.name)))
        if UNIT_RANGES[unit][0] <= level.min() and level.max() <= UNIT_RANGES[unit][1]
    }
    if isinstance(dates, pd.DatetimeIndex) and "hour" in parts and (dates.hour == 0).all():
        parts = {unit: parts[unit] for unit in ("hour", "minute", "second") if unit in parts}
        parts["date"] = dates
    elif dates is not None or "year" not in parts or len(parts) < 2:
        return dates
    for level in parts.values():
        _take(free, [level])
    return pd.Index(assemble_dates({unit: pd.Series(level) for unit, level in parts.items()}))


def _as_times(level: pd.Index, log: Log) -> pd.Index:
    """Parse a level that holds dates as objects or as text; leave any other as it is."""
    if isinstance(level, pd.CategoricalIndex):
        level = pd.Index(np.asarray(level), name=level.name)
    if isinstance(level, _TIMES) or level.dtype.kind in "iufb" or level.empty:
        return level
    if level.dtype.kind == "M" or level.inferred_type in ("date", "datetime"):
        zoned = getattr(level[0], "tzinfo", None) is not None
        return pd.to_datetime(level.tolist(), utc=zoned).rename(level.name)
    if not (isinstance(level[0], str) and is_date(level[0]) and re.search(_WHOLE_DATE, level[0])):
        return level
    with suppress(ValueError):
        local, instants = read_stamps(pd.Series(level), None, Request())
        zone = None if local.equals(instants) else "UTC"
        return pd.DatetimeIndex(instants, tz=zone, name=level.name)
    log.doubt(
        f"The index holds text like {level[0]!r}, which could not be read as dates beyond doubt, "
        "so the rows were taken as consecutive; convert it with pd.to_datetime."
    )
    return level

"""Find the columns that hold the time: dates, their parts, or a clock of numbers."""

import re

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.dates import (
    holds_compact_dates,
    holds_dates,
    holds_serial_dates,
    holds_times_of_day,
    unix_unit,
)
from torchjgse.io.keys.parts import find_parts, find_year
from torchjgse.io.keys.search import Search
from torchjgse.io.keys.subjects import FEWEST_RISES, changes
from torchjgse.io.vocabulary import ABOUT_TIME

_SERIAL = re.compile(r"(?i)(?:^|[\W_])(?:no|nr|num|number|id|seq|serial|counter|record)\.?$")


def find_dates(search: Search) -> None:
    """Find a column of dates, or else a year, and then the columns that refine it."""
    frame, roles = search.frame, search.roles
    if not roles.time:
        dates = _date_columns(search)
        # A date of birth or of export changes less often than the time does.
        dates.sort(key=lambda name: (name not in roles.day, -frame[name].nunique()))
        if search.claim("the time", dates) is not None:
            roles.time = dates[:1]
            roles.labels += dates[1:]
    _refine(search, _coarse_stamp(search))


def _date_columns(search: Search) -> list[str]:
    frame, free = search.frame, search.free()
    spelt = [name for name in (*free, *search.roles.day) if name in search.text]
    stamps = [name for name in free if ABOUT_TIME.search(name) and not search.hints[name]]
    suggested = dict.fromkeys((*search.free("time", "label"), *stamps, *free[:1]))
    return (
        [name for name in spelt if holds_dates(frame[name])]
        or [name for name in suggested if holds_compact_dates(frame[name])]
        or [
            name
            for name in (*search.free("time"), *stamps)
            if holds_serial_dates(search.numbers(name))
        ]
        or [name for name in stamps if not search.free("time") and unix_unit(search.numbers(name))]
    )


def _coarse_stamp(search: Search) -> dict[str, str]:
    """The date that repeats or the year that finer parts may complete, by its unit."""
    frame, roles = search.frame, search.roles
    if not roles.time:
        year = find_year(frame[list(dict.fromkeys(search.keys("time") + search.at_the_ends(None)))])
        return {} if year is None else {"year": year}
    names = [name for name in (*roles.time, *roles.day, *search.free()) if name in search.text]
    dates = [name for name in names if holds_dates(frame[name])]
    if not dates and (
        holds_compact_dates(frame[time := roles.time[0]])
        or holds_serial_dates(search.numbers(time))
    ):
        dates = [time]
    repeats = bool(dates) and frame.duplicated([*roles.owners, dates[0]]).any()
    return {"date": dates[0]} if repeats else {}


def _refine(search: Search, parts: dict[str, str]) -> None:
    frame, roles = search.frame, search.roles
    if not parts:
        return
    candidates = list(dict.fromkeys(search.keys("time", "day") + search.at_the_ends(None)))
    parts = find_parts(parts, frame[candidates], frame[[*roles.owners, *parts.values()]])
    by_day = list(parts)[-1] in ("date", "day", "day of the year")
    if by_day and frame.duplicated([*roles.owners, *parts.values()]).any():
        hours = [name for name in (*roles.time, *search.free()) if holds_times_of_day(frame[name])]
        numbers = [name for name in search.keys("time") if name not in parts.values()]
        hours += [name for name in numbers if _spells_hours(search.numbers(name))]
        parts |= {"time of day": hours[0]} if hours else {}
    if len(parts) > 1 and set(roles.time) <= set(parts.values()):
        roles.time, roles.parts = list(parts.values()), parts
        search.request.decide(f"Joined {quote_names(roles.time, 6)} into one time stamp.")


def _spells_hours(numbers: pd.Series) -> bool:
    """Whether numbers are times of day without their colon: 0, 30, 100 and so on to 2400."""
    known = numbers.dropna()
    return bool(known.between(0, 2400).all() and (known % 100 < 60).all() and known.max() >= 100)


def find_steps(search: Search) -> None:
    """Where there is no time yet, find a clock of numbers: by its name, or else by its steps."""
    roles = search.roles
    if roles.time or roles.beep is not None:
        return
    names = [name for name in search.free("time", "day", "run") if is_clock(search, name)]
    names.sort(key=lambda name: -search.frame[name].nunique())
    if not names and roles.name is None:
        names = [name for name, kind in find_counters(search).items() if kind == "clock"]
        names += [name for name in search.free("label") if _rises(search.numbers(name))]
    if (time := search.claim("the time", names)) is not None:
        roles.time = [time]


def is_clock(search: Search, name: str) -> bool:
    """Whether a column that is named like a clock is one."""
    if holds_times_of_day(search.frame[name]) or search.frame[name].dtype.kind == "m":
        return True
    # A single letter is a weak hint, which the numbers must make up for.
    return _runs_like_a_clock(search.numbers(name), strictly=len(name) == 1)


def find_counters(search: Search) -> dict[str, str]:
    """The free columns that count or rise, by the kinds of `_find_rising`."""
    top, roles = search.top(), search.roles
    kinds = dict.fromkeys(_even_counters(top, first=search.frame.columns[0]), "clock")
    if roles.name is None and not top.columns.empty:
        continues = ~changes(search.frame.iloc[: len(top)][[*roles.owners, *roles.day]]).to_numpy()
        # With no other time, a countdown taken for the clock would reverse every edge.
        rising = _find_rising(top, continues, either_way=bool(roles.time))
        kinds |= {name: kind for name, kind in rising.items() if name not in kinds}
    return kinds


def _rises(numbers: pd.Series) -> bool:
    """Whether these could be the row numbers of a table from which rows were removed."""
    return bool((numbers % 1 == 0).all() and (numbers.diff().iloc[1:] > 0).all())


def _runs_like_a_clock(numbers: pd.Series, strictly: bool) -> bool:
    """Whether a column that is named like a clock moves like one, restarts and gaps allowed."""
    numbers = numbers.dropna()
    steps = numbers.diff().dropna().round(9)
    steps = steps[steps != 0]
    if steps.empty:
        return False
    one_way = max((steps > 0).mean(), (steps < 0).mean()) >= (0.95 if strictly else 0.8)
    regular = steps.value_counts().iloc[0] >= 0.6 * len(steps)
    shuffled = not strictly and numbers.is_unique and (numbers % 1 == 0).all()
    return bool(one_way or regular or shuffled)


def _even_counters(frame: pd.DataFrame, first: str) -> list[str]:
    """The columns that count up by one, and may start again; the first may have any step."""
    if len(frame) < 6:
        return []
    values = frame.to_numpy(np.float64, na_value=np.nan)
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=0)
        usual = np.median(steps, axis=0)
        even = np.isclose(steps, usual, rtol=1e-6, atol=0)
    counts = (even.mean(axis=0) >= 0.75) & (even | (values[1:] == values[0])).all(axis=0)
    counts &= (usual == 1) | ((frame.columns == first) & (usual > 0))
    return [] if counts.all() else list(frame.columns[counts])


def _find_rising(frame: pd.DataFrame, continues: np.ndarray, either_way: bool) -> dict[str, str]:
    """The few columns that rise at every row, each as a "clock", a "counter" or "unknown".

    A clock's steps are even, but for jitter and gaps. A counter's are whole and erratic. A
    growing measurement differs from both: a large step tends to follow a large step, and it has
    company with unit roots. ``continues`` marks the rows that have the subject of the last.
    """
    values = frame.to_numpy(np.float64, na_value=np.nan)
    values = np.where(np.isinf(values), np.nan, values)
    steps = np.diff(values, axis=0)[continues[1:]]
    if len(steps) < FEWEST_RISES:
        return {}
    if either_way:
        steps *= np.where((steps < 0).mean(axis=0) > 0.5, -1, 1)
    low, high = np.fmin.reduce(values, 0), np.fmax.reduce(values, 0)
    restarts = steps < (low - high) / 3
    stalls = np.isnan(steps) | (steps == 0)  # At a blank cell or a repeated row.
    rising = ((steps > 0) | restarts | stalls).all(axis=0)
    rising &= (restarts.mean(axis=0) <= 0.1) & (stalls.mean(axis=0) <= 0.03)
    if rising.sum() > max(2, len(rising) / 3) or rising.all():
        return {}
    reach = np.fmax.reduce(np.abs(steps), 0)
    among_levels = (reach < (high - low) / 3)[~rising].mean() > 0.5
    kinds: dict[str, str] = {}
    for position in np.flatnonzero(rising):
        name, own = str(frame.columns[position]), steps[:, position]
        own = own[own > 0]
        usual = np.median(own)
        even = np.abs(own / usual - 1) <= 0.25
        swings = own[even] - own[even].mean() if even.mean() >= 0.8 else own - own.mean()
        smooth = swings[1:] @ swings[:-1] > 0.4 * swings @ swings + (1e-6 * usual) ** 2
        whole = not (own % 1).any()
        if even.mean() >= 0.8 and not smooth:
            kinds[name] = "clock"
        elif whole and (_SERIAL.search(name) or not (smooth or among_levels)):
            kinds[name] = "counter"
        elif not among_levels:
            kinds[name] = "unknown"
    return kinds

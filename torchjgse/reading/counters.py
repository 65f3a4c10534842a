"""Tell numbers that count rows or time from numbers that measure something."""

import re

import numpy as np
import pandas as pd

_FEWEST_STEPS = 12
"""Noise does not rise so many times in a row."""
_SERIAL = re.compile(r"(?i)(?:^|[\W_])(?:no|nr|num|number|id|seq|serial|counter|record)\.?$")


def rises(numbers: pd.Series) -> bool:
    """Whether these could be the row numbers of a table from which rows were removed."""
    return bool((numbers % 1 == 0).all() and (numbers.diff().iloc[1:] > 0).all())


def runs_like_a_clock(numbers: pd.Series, strictly: bool) -> bool:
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


def find_counters(frame: pd.DataFrame, first: str) -> list[str]:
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


def find_rising(frame: pd.DataFrame, continues: np.ndarray, either_way: bool) -> dict[str, str]:
    """The few columns that rise at every row, each as a "clock", a "counter" or "unknown".

    A clock's steps are even, but for jitter and gaps. A counter's are whole and erratic. A
    growing measurement differs from both: a large step tends to follow a large step, and it has
    company that wanders too. ``continues`` marks the rows that have the subject of the last.
    """
    values = frame.to_numpy(np.float64, na_value=np.nan)
    values = np.where(np.isinf(values), np.nan, values)
    steps = np.diff(values, axis=0)[continues[1:]]
    if len(steps) < _FEWEST_STEPS:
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


def counts_within(counts: pd.Series, holds: pd.Series) -> bool:
    """Whether numbers rise while a day ``holds``, and start again with the next one."""
    steps = counts.diff()
    within, between = steps[holds].dropna(), steps[~holds].dropna()
    if len(within) < _FEWEST_STEPS or len(between) < 2:
        return False
    by_ones = (within == 1).mean() >= 0.5
    return bool(by_ones and (within > 0).mean() >= 0.97 and (between <= 0).mean() >= 0.8)

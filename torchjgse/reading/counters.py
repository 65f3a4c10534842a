"""Tell numbers that count rows or time from numbers that measure something."""

import numpy as np
import pandas as pd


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

"""Leave out the columns and rows of the runs that are no observations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchjgse.data.constants import constant_in_pairs
from torchjgse.data.notes import count, quote_all
from torchjgse.data.placeholders import filled_weekends
from torchjgse.data.stack import Stack
from torchjgse.exceptions import quote_names
from torchjgse.reading.request import Request

_WEEKENDS = ([5, 6], [4, 5])
_FEWEST_PAIRS = 4


def drop_traits(stack: Stack, request: Request) -> Stack:
    """Leave out what only differs between subjects: their age, say, or an unrecognised ID."""
    if request.columns or not 1 < len(np.unique(stack.subjects)) <= len(stack.subjects) / 3:
        return stack
    subjects = pd.DataFrame(stack.values, copy=False).groupby(stack.subjects)
    low, high = subjects.min(), subjects.max()
    traits = (~(high > low).any() & (high.max() > low.min())).to_numpy()
    if not traits.any() or traits.all():
        return stack
    names = quote_names(stack.names[traits])
    request.decide(f"Left out {names}: constant within every subject or run.")
    return _without(stack, traits)


def drop_filled_weekends(stack: Stack, request: Request) -> Stack:
    """Bring market data that were filled to calendar days back to their trading days."""
    stamps = stack.stamps
    if request.ignore_gaps or not isinstance(stamps, pd.DatetimeIndex) or stamps.hasnans:
        return stack
    if not (np.diff(stamps.to_numpy())[stack.ages[1:] > 0] == np.timedelta64(1, "D")).all():
        return stack
    day = stamps.day_of_week.to_numpy()
    filled, closed = filled_weekends(stack.values, day)
    varies = np.fmax.reduce(stack.values, 0) > np.fmin.reduce(stack.values, 0)
    if not filled.any() or (varies & ~filled).any() or sorted(set(day[closed])) not in _WEEKENDS:
        return stack
    request.decide(
        f"Dropped {count(closed.sum(), 'weekend row')}, in which nothing moves; the ignore_gaps "
        "option keeps them."
    )
    return stack.keep(~closed)


def drop_constants(stack: Stack, lead: int, request: Request) -> Stack:
    """Leave out what a fit would refuse: columns that do not vary, in all or in complete pairs."""
    values = np.where((stack.ages >= lead)[:, None], stack.values, np.nan)
    values = np.insert(values, np.flatnonzero(stack.ages == 0), np.nan, axis=0)
    constant = ~(np.fmax.reduce(values, 0) > np.fmin.reduce(values, 0))
    constant |= constant_in_pairs(values, ~constant, 1, _FEWEST_PAIRS)
    if constant.all():
        raise ValueError("every column is constant; check the columns, start and end options")
    if constant.any():
        request.decide(f"Left out {quote_all(stack.names[constant])}: constant.")
    return _without(stack, constant)


def _without(stack: Stack, columns: np.ndarray) -> Stack:
    return replace(stack, values=stack.values[:, ~columns], names=stack.names[~columns])

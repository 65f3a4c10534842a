"""Transform and centre the runs, and leave out the columns and rows that are no observations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from torchjgse.io.checks.placeholders import filled_weekends
from torchjgse.io.checks.unusable import constant_in_pairs
from torchjgse.io.log import count, quote_all
from torchjgse.io.request import Request, require_names
from torchjgse.io.runs.stack import Stack

# In the order of FRED-MD's codes, 1 to 7, each with the steps that make it.
_STEPS = {
    "level": (),
    "diff": ("diff",),
    "diff2": ("diff", "diff"),
    "log": ("log",),
    "log-diff": ("log", "diff"),
    "log-diff2": ("log", "diff", "diff"),
    "percent-diff": ("growth", "diff"),
}
_CODES = {str(code): name for code, name in enumerate(_STEPS, 1)}

_WEEKENDS = ([5, 6], [4, 5])


def transform(runs: Stack, codes: dict[str, str], request: Request) -> int:
    """Transform the values in place, and return how many leading rows of each run that empties."""
    chosen = _choose(runs.names, codes, request)
    lead = 0
    for name, steps in _STEPS.items():
        columns = np.flatnonzero(chosen == name)
        if steps and len(columns):
            values = runs.values[:, columns]
            for step in steps:
                values = _apply(step, values, runs, runs.names[columns])
            runs.values[:, columns] = values
            lead = max(lead, len(steps) - steps.count("log"))
            request.decide(f"Applied {name} to {count(len(columns), 'column')}.")
    return lead


def center(runs: Stack, lead: int, request: Request) -> None:
    """Subtract from the values, in place, each subject's mean over the rows that are kept."""
    runs.values[runs.ages < lead] = np.nan
    # An infinity must stay one value, for the estimator to name, and not spread through the mean.
    finite = pd.DataFrame(np.where(np.isfinite(runs.values), runs.values, np.nan), copy=False)
    runs.values -= finite.groupby(runs.subjects).transform("mean").fillna(0).to_numpy()
    n_subjects = len(np.unique(runs.subjects))
    request.decide(f"Subtracted the own means of {count(n_subjects, 'subject')}.")


def _choose(names: pd.Index, codes: dict[str, str], request: Request) -> np.ndarray:
    """The name of each column's transform."""
    asked = request.transform
    if asked is None and codes:
        request.decide("Left the file's Transform row unused; the transform 'fred' applies it.")
    if isinstance(asked, Mapping):
        by_name = {str(name): value for name, value in asked.items()}
        require_names(by_name, names, "series")
        return np.array([_resolve(by_name.get(name, "level"), name) for name in names])
    if asked == "fred":
        if not codes:
            raise ValueError(
                "the transform 'fred' needs a Transform row under the header, and the file has "
                "none; give a transform for each column instead"
            )
        return np.array([_resolve(codes.get(name, ""), name) for name in names])
    return np.full(len(names), _resolve("level" if asked is None else asked))


def _resolve(asked: str | int, column: str | None = None) -> str:
    name = str(asked).strip()
    name = _CODES.get(name.removesuffix(".0"), name)
    if name not in _STEPS:
        owner, fred = ("", "fred, ") if column is None else (f" for column {column!r}", "")
        raise ValueError(
            f"unknown transform {asked!r}{owner}; use {', '.join(_STEPS)}, {fred}or a code from "
            "1 to 7"
        )
    return name


def _apply(step: str, values: np.ndarray, runs: Stack, names: pd.Index) -> np.ndarray:
    if step == "log":
        _refuse(values <= 0, "a logarithm needs positive values", values, runs, names)
        return np.log(values)
    before = np.roll(values, 1, axis=0)
    before[runs.ages == 0] = np.nan
    if step == "growth":
        divisors = np.roll(before == 0, -1, axis=0)
        _refuse(divisors, "a percent change cannot start from zero", values, runs, names)
    _refuse(np.isinf(values), "a difference needs finite values", values, runs, names)
    return values - before if step == "diff" else values / before - 1


def _refuse(
    faulty: np.ndarray, rule: str, values: np.ndarray, runs: Stack, names: pd.Index
) -> None:
    if faulty.any():
        row, column = divmod(int(faulty.argmax()), faulty.shape[1])
        others = names[faulty.any(axis=0)].drop(names[column])
        more = f", and it fails in {quote_all(others)} too" if len(others) else ""
        raise ValueError(
            f"{rule}, but column {names[column]!r} holds {values[row, column]:g} "
            f"({runs.place(row)}){more}; choose another transform, "
            "or give the missing or exclude option"
        )


def drop_traits(stack: Stack, request: Request) -> Stack:
    """Leave out what only differs between subjects: their age, say, or an unrecognised ID."""
    if request.columns or not 1 < len(np.unique(stack.subjects)) <= len(stack.subjects) / 3:
        return stack
    subjects = pd.DataFrame(stack.values, copy=False).groupby(stack.subjects)
    low, high = subjects.min(), subjects.max()
    traits = (~(high > low).any() & (high.max() > low.min())).to_numpy()
    if not traits.any() or traits.all():
        return stack
    request.leave_out(stack.names[traits], "constant within every subject or run")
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
    request.skip(
        closed.sum(),
        "filled weekends",
        f"Dropped {count(closed.sum(), 'weekend row')}, in which nothing moves; the ignore_gaps "
        "option keeps them.",
    )
    return stack.keep(~closed)


def drop_constants(stack: Stack, lead: int, request: Request) -> Stack:
    """Leave out what a fit would refuse: columns that do not vary, in all or in complete pairs."""
    values = np.where((stack.ages >= lead)[:, None], stack.values, np.nan)
    values = np.insert(values, np.flatnonzero(stack.ages == 0), np.nan, axis=0)
    constant = ~(np.fmax.reduce(values, 0) > np.fmin.reduce(values, 0))
    constant |= constant_in_pairs(values, ~constant, 1)
    if constant.all():
        raise ValueError("every column is constant; check the columns, start and end options")
    request.leave_out(stack.names[constant], "constant")
    return _without(stack, constant)


def _without(stack: Stack, columns: np.ndarray) -> Stack:
    return replace(stack, values=stack.values[:, ~columns], names=stack.names[~columns])

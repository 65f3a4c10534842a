"""Take logarithms and differences, and centre, without reaching across a gap or a run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from torchjgse.data.notes import count, quote_all
from torchjgse.data.stack import Stack
from torchjgse.reading.request import Request, require_names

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

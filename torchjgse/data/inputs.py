"""Known drivers that are not nodes: line them up with the rows of a series."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from torchjgse.data.series import Runs, take_runs
from torchjgse.exceptions import quote_names
from torchjgse.io.foreign import to_pandas


class Given(NamedTuple):
    """Inputs for the rows of each run, and for the steps after the last. NaN where unknown."""

    runs: list[np.ndarray]
    ahead: np.ndarray
    names: list[str] | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs that a fit was given, and how it standardised them."""

    names: list[str] = field(default_factory=list)
    center: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, given: Given | None) -> Self:
        """Learn the names and the scaling."""
        if given is None:
            return cls()
        values = np.concatenate(given.runs)
        names = given.names or [f"input {number}" for number in range(values.shape[1])]
        if (flat := np.fmin.reduce(values, 0) == np.fmax.reduce(values, 0)).any():
            raise ValueError(
                f"Inputs {quote_names(np.array(names)[flat])} are constant, so their effect cannot "
                "be told from the intercept; drop them."
            )
        return cls(names, np.nanmean(values, 0), np.nanstd(values, 0))

    def standardize(self, given: Given | None, runs: Runs, steps: int = 0) -> Given:
        """Return inputs as the fit saw its own, matched by name where they have names."""
        if given is None and self.names:
            raise ValueError(
                f"The network was fitted with the inputs {quote_names(self.names)}; pass them as "
                f"inputs=, with a row for each row of the series{' and each step' * (steps > 0)}."
            )
        if given is None:
            return Given([np.empty((len(run), 0)) for run in runs.values], np.empty((steps, 0)), [])
        if not self.names:
            raise ValueError("The network was fitted without inputs; leave them out, or fit again.")
        names, width = given.names, given.ahead.shape[1]
        if names is not None and set(self.names) <= set(names):
            columns = [names.index(name) for name in self.names]
        elif width == len(self.names) and (names is None or self.names[0] == "input 0"):
            columns = list(range(width))
        else:
            raise ValueError(
                f"inputs must have the columns {quote_names(self.names)}, which were fitted; got "
                f"{quote_names(names) if names else width}."
            )
        *own, ahead = (
            (a[:, columns] - self.center) / self.scale for a in (*given.runs, given.ahead)
        )
        return Given(own, ahead, self.names)


def line_up(inputs: Any, series: Any, runs: Runs, steps: int = 0) -> Given | None:
    """Return ``inputs`` for each of the ``runs`` that were taken from ``series``.

    Frames that both have labels are matched by those, and other tables row by row. A frame's rows
    may have been sorted, cut and spread out on their way to ``runs``; the inputs go with them.
    """
    if inputs is None or isinstance(inputs, Given):
        return inputs
    several = isinstance(series, list | tuple) and np.ndim(series[0]) >= 2
    tables = runs.values if isinstance(series, Runs) else series if several else [series]
    tables = [to_pandas(table) for table in tables]
    table = _one_table(inputs)
    taken = take_runs(table.reset_index(drop=True) if isinstance(table, pd.DataFrame) else table)
    values = np.asarray(taken.values[0], dtype=np.float64)
    places, ahead = _places(table, tables, steps)
    numbered = [
        _with_index(own[:, None].astype(np.float64), frame)
        for own, frame in zip(places, tables, strict=True)
    ]
    padded = np.vstack([values, np.full(values.shape[1], np.nan)])
    rows = [np.nan_to_num(run[:, 0], nan=-1).astype(np.int64) for run in take_runs(numbered).values]
    given = Given([padded[own] for own in rows], values[ahead], taken.names)
    _refuse_holes(given, runs)
    return given


def _one_table(inputs: Any) -> Any:
    if isinstance(inputs, list | tuple) and inputs and np.ndim(inputs[0]) >= 1:
        parts = [_one_table(part) for part in inputs]
        if all(isinstance(part, pd.DataFrame) for part in parts):
            return pd.concat(parts)
        if np.ndim(inputs[0]) >= 2:
            return np.concatenate(parts)
    inputs = to_pandas(inputs)
    if isinstance(inputs, pd.Series):
        return inputs.to_frame("input 0" if inputs.name is None else inputs.name)
    if isinstance(inputs, pd.DataFrame):
        return inputs
    array = np.asarray(inputs.detach().cpu() if hasattr(inputs, "detach") else inputs)
    if array.ndim not in (1, 2):
        raise ValueError(f"inputs must have shape (time, inputs), got {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def _places(table: Any, tables: list[Any], steps: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the row of the inputs for each row of each table, and for the steps ahead."""
    lengths = [len(own) for own in tables]
    total, ends = sum(lengths), np.cumsum(lengths)[:-1]
    if _labelled(table) and (all(map(_labelled, tables)) or _is_reordered(table, tables)):
        labels = tables[0].index.append([own.index for own in tables[1:]])
        if not (len(table) == total + steps and table.index[:total].equals(labels)):
            places = _look_up(table.index, labels)
            return np.split(places, ends), _following(table.index, tables[-1].index, steps)
    if len(table) != total + steps:
        ahead = f" and for each of the {steps} steps ahead" if steps else ""
        raise ValueError(
            f"inputs must have a row for each of the {total} rows of the series{ahead}, "
            f"got {len(table)}. Frames with dates are matched by those."
        )
    return np.split(np.arange(total), ends), np.arange(total, total + steps)


def _labelled(table: Any) -> bool:
    """Whether the rows have labels other than their positions."""
    return isinstance(table, pd.DataFrame) and not (
        table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    )


def _is_reordered(table: pd.DataFrame, tables: list[Any]) -> bool:
    """Whether the labels of the inputs are the positions of the one frame, in another order."""
    in_order = table.index.is_monotonic_increasing or table.index.dtype.kind not in "iu"
    one_frame = len(tables) == 1 and isinstance(tables[0], pd.DataFrame)
    return (
        one_frame and not in_order and table.index.sort_values().equals(pd.RangeIndex(len(table)))
    )


def _look_up(index: pd.Index, labels: pd.Index) -> np.ndarray:
    if index.has_duplicates:
        raise ValueError(
            "The index of inputs differs from that of the series, and has repeats such as "
            f"{index[index.duplicated()][0]}; give both the same index, or pass an array."
        )
    if isinstance(labels, pd.MultiIndex) and index.name in labels.names:
        labels = labels.get_level_values(index.name)  # Inputs that all subjects share.
    places = index.get_indexer(labels) if index.nlevels == labels.nlevels else np.array([-1])
    if (absent := (places < 0) & ~pd.isna(labels.to_flat_index())).any():
        raise ValueError(
            f"inputs have no row for {labels[absent.argmax()]}, which the series have "
            f"({absent.sum()} such rows); extend the inputs, or cut the series."
        )
    return places


def _following(index: pd.Index, last: pd.Index, steps: int) -> np.ndarray:
    if not steps:
        return np.empty(0, dtype=np.int64)
    order = index.argsort()
    after = order[np.argsort(order)[_look_up(index, last)].max() + 1 :][:steps]
    if len(after) < steps:
        raise ValueError(
            f"inputs must go on for the {steps} steps after the series, and have {len(after)} "
            "such rows; extend them, or take fewer steps."
        )
    return after


def _with_index(values: np.ndarray, table: Any) -> Any:
    if not isinstance(table, pd.DataFrame):
        return values
    frame = pd.DataFrame(values, table.index)
    frame.attrs = table.attrs
    return frame


def _refuse_holes(given: Given, runs: Runs) -> None:
    needed = [~np.isnan(run).all(1) for run in runs.values]
    used = [own[rows] for own, rows in zip(given.runs, needed, strict=True)]
    if (holes := ~np.isfinite(np.concatenate([*used, given.ahead]))).any():
        names = np.array(given.names or range(holes.shape[1]))[holes.any(0)]
        raise ValueError(
            f"Inputs {quote_names(names)} are missing or infinite in {holes.any(1).sum()} rows "
            "that are needed. Inputs must be known: fill them in, or make them nodes of the series."
        )

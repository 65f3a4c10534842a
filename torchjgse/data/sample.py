"""A user's series, checked and standardised, as the source of every moment that a fit needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchjgse.data.inputs import Given
from torchjgse.data.moments import Moments
from torchjgse.data.panel import Panel
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import Run, Runs, take_runs
from torchjgse.exceptions import quote_names
from torchjgse.io import checks
from torchjgse.io.checks import FEWEST_PAIRS, complete_pairs
from torchjgse.memory import CHUNK_ELEMENTS, chunks, column_slabs


def as_arrays(series: Any) -> Runs:
    """Return the runs with their values as ``(time, nodes)`` arrays of floats on the host."""
    runs = series if isinstance(series, Runs) else take_runs(series)
    if (first := runs.values[0]).ndim != 2:
        raise ValueError(
            f"Series must have shape (time, nodes), got {tuple(first.shape)}. To pool separate "
            "runs pass list(series), but for overlapping windows pass the series that they were "
            "cut from. To fit each apart, use a batched JointGraphVAR."
        )
    arrays = [
        run.detach().cpu().double().numpy() if isinstance(run, Tensor) else run
        for run in runs.values
    ]
    floats: list[Run] = [run if run.dtype.kind == "f" else run.astype(np.float64) for run in arrays]
    return replace(runs, values=floats)


def align(series: Any, names: list[str] | None, p: int) -> Runs:
    """Return the runs of new series, with their columns in the order of a fit's."""
    given = as_arrays(series)
    runs, own = given.values, given.names
    if own and names and own != names:
        if missing := sorted(set(names) - set(own)):
            raise ValueError(f"The series lack columns {quote_names(missing)}, which were fitted.")
        place = {name: column for column, name in enumerate(own)}
        runs = [run[:, [place[name] for name in names]] for run in runs]
    if runs[0].shape[1] != p:
        raise ValueError(
            f"X has {runs[0].shape[1]} features, but JGSE is expecting {p} features as input: "
            "pass (time, nodes) series of the nodes that were fitted."
        )
    for chunk in (chunk for run in runs for chunk in chunks(run)):
        if (infinite := np.isinf(chunk).any(0)).any():
            culprits = quote_names(np.array(names or range(p))[infinite])
            raise ValueError(
                f"Columns {culprits} hold infinite values; set those to NaN to skip them."
            )
    return replace(given, values=runs, names=names or own)


def take(runs: Runs, numbers: Sequence[int]) -> Runs:
    """Keep and reorder runs."""
    fields = ("values", "times", "prompts", "subjects")
    lists = {name: getattr(runs, name) for name in fields}
    kept: dict[str, Any] = {
        name: own and [own[run] for run in numbers] for name, own in lists.items()
    }
    return replace(runs, **kept)


def join_runs(runs: Sequence[Any]) -> np.ndarray:
    """Put runs end to end, with a row of NaN between them so that no pair crosses."""
    if len(runs) == 1:
        return runs[0]
    gap = np.full((1, runs[0].shape[1]), np.nan, dtype=runs[0].dtype)
    return np.concatenate([piece for run in runs for piece in (gap, run)][1:])


def ages_of(rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the most lags that each of these usable lagged pairs could have."""
    starts = np.where(np.diff(rows, prepend=-2) > 1, rows, 0)
    return rows - np.maximum.accumulate(starts) + lags


@dataclass(frozen=True, eq=False)
class Sample:
    """Series in the user's units, left where they are, and the way to standardise them.

    Everything that comes out has its nodes in ``order``, which depends on the values alone. Sweeps
    and clusterings depend on the order of the nodes; this way the user's order cannot matter.
    ``series`` joins the ``given`` runs in ``run_order``, for the same reason.
    """

    series: np.ndarray
    given: Runs
    inputs: Given | None
    run_order: list[int]
    scaler: Scaler
    order: np.ndarray
    lags: int
    device: torch.device

    @classmethod
    def prepare(
        cls,
        given: Runs,
        inputs: Given | None,
        *,
        lags: int,
        robust: str | None,
        standardize: bool,
        complete_only: bool,
        tails: bool,
        device: torch.device,
        trend: bool = False,
        levels: bool = False,
    ) -> Self:
        """Check the runs, raising or warning, and learn how to standardise them.

        ``tails``, ``trend`` and ``levels`` say what the fit adjusts for, which needs no warning.
        """
        runs, names = [np.asarray(run) for run in given.values], given.names
        series = join_runs(runs)
        labels = _labels(names, series.shape[1])
        possible = sum(max(len(run) - lags, 0) for run in runs)
        if possible < FEWEST_PAIRS:
            raise ValueError(
                f"Too few rows: {sum(map(len, runs))} sample(s) give {possible} lagged pairs. With "
                f"lags={lags}, at least {FEWEST_PAIRS + lags} rows are needed."
            )
        checks.refuse_unusable(series, labels, lags=lags, complete_only=complete_only)
        checks.warn_of_mistakes(
            series,
            labels,
            names is not None,
            tails or bool(robust),
            runs=runs,
            subjects=given.subjects,
            trend=trend,
            levels=levels,
        )
        scaler = Scaler.fit(series, robust, standardize)
        turn = list(range(len(runs)))
        if len(runs) > 1:
            # Folds are stretches of rows, so the runs need an order that is not the user's.
            turn.sort(key=lambda run: _signature(scaler.standardize(runs[run])))
            series = join_runs([runs[run] for run in turn])
        order = _canonical_order(series, scaler)
        return cls(series, given, inputs, turn, scaler, order, lags, device)

    @classmethod
    def on_scale(cls, given: Runs, inputs: Given | None, scaler: Scaler, lags: int) -> Self:
        """Take series whose scaling is known, on the CPU and in the order in which they come."""
        series, turn = join_runs(given.values), list(range(len(given.values)))
        order = np.arange(series.shape[1])
        return cls(series, given, inputs, turn, scaler, order, lags, torch.device("cpu"))

    @property
    def possible(self) -> int:
        """The number of lagged pairs that there would be without gaps."""
        return sum(max(len(run) - self.lags, 0) for run in self.given.values)

    @property
    def p(self) -> int:
        """The number of nodes."""
        return len(self.order)

    @property
    def n(self) -> int:
        """The number of complete pairs."""
        return len(self.rows)

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of Y in each complete pair."""
        return complete_pairs(self.series, self.lags)

    @cached_property
    def labels(self) -> np.ndarray:
        """The names of the nodes, in ``order``."""
        return _labels(self.given.names, self.p)[self.order]

    @cached_property
    def owners(self) -> np.ndarray:
        """Each row's subject, numbered in order of first appearance."""
        runs = take(self.given, self.run_order)
        labels = pd.Series(range(len(runs.values)) if runs.subjects is None else runs.subjects)
        numbers = pd.factorize(labels, use_na_sentinel=False)[0].astype(np.int64)
        return numbers.repeat([len(run) + 1 for run in runs.values])[:-1]

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        """Return `moments` for each padded batch of blocks."""
        whole = self._whole if (first, last) == (0, None) else self.moments(first, last)
        return [whole.select(nodes) for nodes in batches]

    @cached_property
    def _whole(self) -> Moments:
        return self.moments()

    def with_lags(self, lags: int) -> Self:
        return replace(self, lags=lags)

    def panel(self) -> Panel:
        """Return the sample on its device, in float32."""
        rows = torch.from_numpy(self.rows).to(self.device)
        ages = torch.from_numpy(ages_of(self.rows, self.lags)).to(self.device)
        owners = torch.from_numpy(self.owners).to(self.device)
        return Panel(self.standardized(torch.float32), rows, ages, self.lags, self.labels, owners)

    def standardized(self, dtype: torch.dtype) -> Tensor:
        """Return all the values, ``(p, time)``, on the device."""
        values = torch.empty(self.p, len(self.series), dtype=dtype, device=self.device)
        slab = max(1, CHUNK_ELEMENTS // max(len(self.series), 1))
        places = torch.from_numpy(np.argsort(self.order)).to(self.device)
        for start in range(0, self.p, slab):
            columns = slice(start, start + slab)
            scaled = self.scaler.standardize(self.series[:, columns], columns)
            values[places[columns]] = torch.from_numpy(scaled.T).to(values)
        return values

    def moments(self, first: int = 0, last: int | None = None) -> Moments:
        """Return the moments of the complete pairs numbered from ``first`` up to ``last``."""
        rows = self.rows[first:last]
        pieces = chunks(self.series[rows[0] - self.lags : rows[-1] + 1])
        ordered = (
            self.scaler.standardize(np.asarray(piece)).take(self.order, 1) for piece in pieces
        )
        return Moments.from_chunks(
            (torch.from_numpy(a).to(self.device) for a in ordered), self.lags
        )


def _labels(names: list[str] | None, p: int) -> np.ndarray:
    return np.array(names or [str(node) for node in range(p)], dtype=object)


def _signature(run: np.ndarray) -> float:
    """Return a number that depends on the values, but says nothing about them."""
    return float(np.sin(1e3 * np.nansum(run**2) / max(run.size, 1)))


def _canonical_order(series: np.ndarray, scaler: Scaler) -> np.ndarray:
    keys, start = [], 0
    for slab in column_slabs(series):
        values = scaler.tame(slab, slice(start, start := start + slab.shape[1]))
        squares = ((values - np.nanmean(values, 0)) / np.nanstd(values, 0)) ** 2
        # Weighting by time tells apart columns that take the same values, as ratings do.
        keys.append(np.nansum(squares * np.sin(np.arange(len(values)))[:, None], 0))
    return np.argsort(np.concatenate(keys), kind="stable")

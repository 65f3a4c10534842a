"""What a fit keeps of its rows so that it can take more: running moments, and the last rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from torchjgse.data.layout import Layout
from torchjgse.data.moments import Moments
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import Runs, take_runs
from torchjgse.exceptions import recording
from torchjgse.memory import chunks

_TIMES_KEPT = 64
"""Enough of the last times to tell their step, and a weekend from a gap."""


class Scatter(NamedTuple):
    """The total weight of some vectors, their mean, and their weighted products around it.

    The shapes are ``(...)``, ``(..., size)`` and ``(..., size, size)``.
    """

    weight: np.ndarray
    mean: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, vectors: np.ndarray, weights: np.ndarray) -> Self:
        """Take ``(..., count, size)`` vectors. One that holds a NaN has no weight."""
        whole = ~np.isnan(vectors).any(-1, keepdims=True)
        weights, vectors = whole * weights[:, None], np.where(whole, vectors, 0)
        total = weights.sum(-2, keepdims=True)
        shares = weights / np.where(total > 0, total, 1)
        mean = shares.swapaxes(-1, -2) @ vectors
        # The second pass makes the variance of a constant column exactly zero.
        mean += shares.swapaxes(-1, -2) @ (vectors - mean)
        centred = (vectors - mean) * np.sqrt(weights)
        return cls(total[..., 0, 0], mean[..., 0, :], centred.swapaxes(-1, -2) @ centred)

    def times(self, factor: float) -> Self:
        """Multiply every weight."""
        return self._replace(weight=self.weight * factor, products=self.products * factor)

    def joined(self, other: Self) -> Self:
        """Pool with other vectors. Negative weights take out vectors that were put in."""
        weight, shift = self.weight + other.weight, other.mean - self.mean
        share = other.weight / np.where(weight > 0, weight, np.inf)
        between = (self.weight * share)[..., None, None] * shift[..., None] * shift[..., None, :]
        mean = self.mean + share[..., None] * shift
        return type(self)(np.asarray(weight), mean, self.products + other.products + between)


@dataclass(frozen=True, eq=False)
class Running:
    """All that a plain fit needs of its rows, in the user's units and on the host.

    ``pairs`` is of the complete lagged pairs, each with its newest row first, and ``cells`` of each
    node's values alone. ``count`` counts those pairs, and ``squares`` sums their squared weights.
    """

    pairs: Scatter
    cells: Scatter
    count: int
    squares: float

    @classmethod
    def empty(cls, p: int, lags: int) -> Self:
        """Return the moments of no rows."""
        none = np.empty(0)
        pairs = Scatter.of(np.empty((0, (lags + 1) * p)), none)
        return cls(pairs, Scatter.of(np.empty((p, 0, 1)), none), 0, 0.0)

    @property
    def p(self) -> int:
        """The number of nodes."""
        return len(self.cells.mean)

    @property
    def lags(self) -> int:
        """The number of lags."""
        return len(self.pairs.mean) // self.p - 1

    @property
    def worth(self) -> int:
        """How many pairs of equal weight would be as precise."""
        return round(float(self.pairs.weight) ** 2 / self.squares) if self.squares > 0 else 0

    def extended(self, rows: np.ndarray, before: np.ndarray, decay: float = 1.0) -> Self:
        """Take in ``rows``, which follow the ``lags`` rows ``before``, or NaN at a run's start.

        With each row, the weight of all earlier ones is multiplied by ``decay``.
        """
        total = self
        for piece in chunks(np.concatenate([before, rows]), overlap=self.lags):
            part = self._of(np.asarray(piece), decay)
            total = total._joined(decay ** (len(piece) - self.lags), part, 1)
        return total

    def without(self, cells: np.ndarray, pairs: np.ndarray) -> Self:
        """Take out the values ``cells``, and the lagged pairs within the rows ``pairs``."""
        alone = Scatter.of(cells.T[..., None], np.ones(len(cells)))
        return self._joined(1.0, replace(self._of(pairs, 1.0), cells=alone), -1)

    def scaler(self, like: Scaler, standardize: bool) -> Scaler:
        """Return the centres and scales of these rows, behind the robust map of ``like``."""
        variances = self.cells.products[:, 0, 0] / np.maximum(self.cells.weight, 1e-300)
        scale = np.sqrt(variances, where=standardize & (variances > 0), out=np.ones(self.p))
        return replace(like, center=self.cells.mean[:, 0], scale=scale)

    def moments(self, scaler: Scaler) -> Moments:
        """Return the moments of the pairs, standardised."""
        center, scale = (np.tile(own, self.lags + 1) for own in (scaler.center, scaler.scale))
        mean = torch.from_numpy((self.pairs.mean - center) / scale)
        both = torch.from_numpy(self.pairs.products / self.pairs.weight / np.outer(scale, scale))
        both, y, x = (both + both.T) / 2, slice(self.p), slice(self.p, None)
        n, real = torch.tensor(self.worth), torch.ones(self.p, dtype=torch.bool)
        return Moments(n, mean[x], mean[y], both[x, x], both[x, y], both[y, y], real)

    def _of(self, rows: np.ndarray, decay: float) -> Self:
        """Return the moments of the rows after the first ``lags``."""
        lags, length = self.lags, len(rows)
        pairs = np.hstack([rows[lags - lag : length - lag] for lag in range(lags + 1)])
        weights, whole = decay ** np.arange(len(pairs))[::-1], ~np.isnan(pairs).any(1)
        return type(self)(
            Scatter.of(pairs, weights),
            Scatter.of(rows[lags:].T[..., None], weights),
            int(whole.sum()),
            float(np.square(weights[whole]).sum()),
        )

    def _joined(self, factor: float, other: Self, sign: int) -> Self:
        return type(self)(
            self.pairs.times(factor).joined(other.pairs.times(sign)),
            self.cells.times(factor).joined(other.cells.times(sign)),
            self.count + sign * other.count,
            self.squares * factor**2 + sign * other.squares,
        )


@dataclass(frozen=True, eq=False)
class History:
    """The moments of all the rows so far, after any robust map.

    Attributes
    ----------
    running : Running
    tail : ndarray, shape (lags, p)
        The last rows, which the next ones pair with.
    times : ndarray
        The last times, if the rows had any. If ``dated``, microseconds since 1970.
    subject : str or None
        Whose the last run was.
    tuned_on : int
        What the lagged pairs were worth when the penalties were last tuned.
    """

    running: Running
    tail: np.ndarray
    times: np.ndarray
    dated: bool = False
    subject: str | None = None
    tuned_on: int = 0

    @classmethod
    def empty(cls, p: int, lags: int) -> Self:
        """Return the history of no rows."""
        return cls(Running.empty(p, lags), np.full((lags, p), np.nan), np.empty(0))

    def extended(self, runs: Runs, scaler: Scaler, decay: float = 1.0, *, follows: bool) -> Self:
        """Take in runs. The first ``follows`` the last one, unless its subject or times say not."""
        history, each = self, [None] * len(runs.values)
        # A diary's times need not say which day it is, and a day's first prompt follows none.
        times = each if runs.prompts or not runs.times else runs.times
        for values, own, label in zip(runs.values, times, runs.subjects or each, strict=True):
            subject = None if label is None else str(label)
            other = None not in (subject, history.subject) and subject != history.subject
            if other or runs.prompts or not follows:
                history = history._at_break()
            for number, (rows, index) in enumerate(history._placed(np.asarray(values), own)):
                history = history._at_break() if number else history
                history = history._with(rows, index, scaler, decay)
            history, follows = replace(history, subject=subject), False
        return history

    def pack(self) -> dict[str, Any]:
        """Return it as arrays and plain values."""
        scatters = {name: getattr(self.running, name)._asdict() for name in ("pairs", "cells")}
        return vars(self) | {"running": vars(self.running) | scatters}

    @classmethod
    def unpack(cls, content: dict[str, Any], layout: Layout) -> Self:
        """Undo `pack`, and raise ``ValueError`` unless it suits a network of this layout."""
        own, (p, lags) = content["running"], layout
        scatters = [Scatter(**own[name]) for name in ("pairs", "cells")]
        running = Running(scatters[0], scatters[1], int(own["count"]), float(own["squares"]))
        history = replace(cls(**content), running=running, tuned_on=int(content["tuned_on"]))
        arrays, size = [*running.pairs, *running.cells], (lags + 1) * p
        shapes = [(), (size,), (size, size), (p,), (p, 1), (p, 1, 1), (lags, p)]
        if not (
            [array.shape for array in (*arrays, history.tail)] == shapes
            and all(array.dtype == np.float64 for array in (*arrays, history.tail))
            and (history.times.ndim, history.times.dtype.kind in "iuf") == (1, True)
            and all(np.isfinite(array).all() for array in (*arrays, history.times))
            and np.isfinite(running.squares)
            and not np.isinf(history.tail).any()
            and min(running.count, running.squares, history.tuned_on) >= 0
        ):
            raise ValueError("the moments of the fitted rows are misshapen")
        return history

    def _at_break(self) -> Self:
        return replace(self, tail=np.full_like(self.tail, np.nan), times=np.empty(0))

    def _with(self, rows: np.ndarray, times: pd.Index | None, scaler: Scaler, decay: float) -> Self:
        running, tail = self.running, self.tail
        for chunk in chunks(rows):
            tamed = scaler.tame(np.asarray(chunk))
            running = running.extended(tamed, tail, decay)
            tail = np.concatenate([tail, tamed[-len(tail) :]])[-len(tail) :]
        ticks, dated = _as_numbers(times)
        if len(self.times) and len(ticks) and dated == self.dated:
            ticks = np.concatenate([self.times, ticks])
        return replace(self, running=running, tail=tail, times=ticks[-_TIMES_KEPT:], dated=dated)

    def _placed(
        self, values: np.ndarray, times: pd.Index | None
    ) -> list[tuple[np.ndarray, pd.Index | None]]:
        """Return the rows as they would lie in one table with the earlier ones: with their gaps."""
        ticks, dated = _as_numbers(times)
        seen, earlier = ~np.isnan(values).all(1), len(self.times)
        if times is None or not (earlier and len(ticks) and dated == self.dated and seen.any()):
            return [(values, times)]
        if ticks[0] <= self.times[-1]:
            raise ValueError(
                f"The rows start at {times[0]}, which is not after the last row that was fitted. "
                "Pass only new rows, or [rows] if they are another run."
            )
        index = pd.Index(np.concatenate([self.times, ticks[seen]]), name="time")
        if dated:
            zone = getattr(times, "tz", None)
            index = pd.to_datetime(index, unit="us", utc=True).tz_convert(zone)
        numbers = np.concatenate([np.arange(-earlier, 0), np.flatnonzero(seen)])
        with recording(silent=True):
            laid = take_runs(pd.DataFrame(numbers.astype(np.float64), index))
        padded, pieces = np.vstack([values, np.full(values.shape[1], np.nan)]), []
        for run, own in zip(laid.values, laid.times or [index], strict=True):
            places = np.asarray(run)[:, 0]
            start = int(np.flatnonzero(places < 0).max(initial=-1)) + 1
            if start < len(places) or -1 in places:
                rows = np.nan_to_num(places[start:], nan=len(values)).astype(np.int64)
                pieces.append((padded[rows], own[start:]))
        return pieces


def _as_numbers(times: pd.Index | None) -> tuple[np.ndarray, bool]:
    """Return the times as numbers, and whether they are dates. Other labels give none."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if isinstance(times, pd.DatetimeIndex):
        return times.as_unit("us").asi8, True
    if times is not None and times.dtype.kind in "iuf":
        return times.to_numpy(), False
    return np.empty(0), False

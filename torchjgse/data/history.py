"""What a fit remembers of its rows, so that it can take more: their moments, and how they ended."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from torchjgse.data.layout import Layout
from torchjgse.data.running import Running, Scatter
from torchjgse.data.scaling import Scaler
from torchjgse.data.series import Runs, chunks, take_runs
from torchjgse.exceptions import recording

_TIMES_KEPT = 64
"""Enough of the last times to tell their step, and a weekend from a gap."""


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

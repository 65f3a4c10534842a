"""Runs laid end to end, with what is known about each row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.adjust.clock import Clock
from torchjgse.data.inputs import Inputs
from torchjgse.data.sample import Sample, take


@dataclass(frozen=True, eq=False)
class Timeline:
    """Per row of a sample: its run (-1 between runs), subject, tick and standardised inputs."""

    runs: np.ndarray
    subjects: np.ndarray
    ticks: np.ndarray
    inputs: np.ndarray

    @classmethod
    def of(cls, sample: Sample, clock: Clock, scaling: Inputs) -> Self:
        """Describe the rows. Subjects are numbered in order of first appearance."""
        runs, given = (
            take(sample.given, sample.run_order),
            scaling.standardize(sample.inputs, sample.given),
        )
        inputs = [given.runs[run] for run in sample.run_order]
        spans = np.array([len(run) + 1 for run in runs.values])
        numbers = np.repeat(np.arange(len(spans)), spans)[:-1]
        numbers[np.cumsum(spans)[:-1] - 1] = -1
        ticks, values = np.zeros(len(numbers)), np.zeros((len(numbers), inputs[0].shape[1]))
        ticks[numbers >= 0] = np.concatenate(clock.ticks(runs))
        values[numbers >= 0] = np.concatenate(inputs)
        return cls(numbers, sample.owners, ticks, values)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Keep some rows."""
        return type(self)(*(array[rows] for array in vars(self).values()))


def ages_in(timeline: Timeline, seen: np.ndarray, bridge: float) -> np.ndarray:
    """Return how many rows of its stretch precede each row, or -1 for a row that is in none.

    A stretch lies within a run, starts and ends with a row that is ``seen``, and holds no more than
    ``bridge`` other rows in a row.
    """
    rows, last = np.arange(len(seen)), len(seen) - 1
    before = np.maximum.accumulate(np.where(seen, rows, 0))
    after = np.minimum.accumulate(np.where(seen, rows, last)[::-1])[::-1]
    breaks = np.cumsum((timeline.runs < 0) | np.isnan(timeline.inputs).any(1))
    bridged = seen[before] & seen[after] & (after - before - 1 <= bridge)
    return _ages(seen | (bridged & (breaks[before] == breaks[after])))


def _ages(inside: np.ndarray) -> np.ndarray:
    rows = np.arange(len(inside))
    return rows - np.maximum.accumulate(np.where(inside, -1, rows)) - 1


@dataclass(frozen=True, eq=False)
class Grid:
    """Standardised series on their device.

    Attributes
    ----------
    values : Tensor, shape (p, time)
        NaN where missing.
    ages : ndarray
        As from `ages_in`. Rows in no stretch are ignored; those younger than ``lags`` start one.
    """

    values: Tensor
    timeline: Timeline
    ages: np.ndarray
    lags: int
    labels: np.ndarray

    @classmethod
    def lay(
        cls, values: Tensor, labels: np.ndarray, timeline: Timeline, lags: int, bridge: float | None
    ) -> Self:
        """Find the stretches. With no ``bridge`` they hold complete rows only."""
        missing = values.isnan().sum(0).cpu().numpy()
        seen = missing == 0 if bridge is None else missing < len(values)
        return cls(values, timeline, ages_in(timeline, seen, bridge or 0), lags, labels)

    @property
    def p(self) -> int:
        """The number of nodes."""
        return len(self.values)

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of Y in each lagged pair."""
        return np.flatnonzero(self.ages >= self.lags)

    @cached_property
    def missing(self) -> Tensor:
        """Which cells within the stretches are missing."""
        return self.values.isnan() & self.send(self.ages >= 0)

    @cached_property
    def observed(self) -> np.ndarray:
        """How many cells of each row are known."""
        return self.p - self.values.isnan().sum(0).cpu().numpy()

    @cached_property
    def holes(self) -> int:
        """How many cells within the stretches are missing."""
        return int((self.p - self.observed[self.ages >= 0]).sum())

    @property
    def subject_count(self) -> int:
        """The number of subjects."""
        return int(self.timeline.subjects.max()) + 1

    def with_stretches(self, usable: np.ndarray) -> Self:
        """Let the stretches hold exactly the ``usable`` rows, however empty."""
        return replace(self, ages=_ages(usable))

    def last(self, count: int) -> Self:
        """Keep the last rows."""
        rows, timeline = slice(-count, None), self.timeline.take(slice(-count, None))
        ages = _ages(self.ages[rows] >= 0)
        return replace(self, values=self.values[:, rows], timeline=timeline, ages=ages)

    def padded(self, length: int) -> Self:
        """Put ignored rows in front, so that there are at least ``length``."""
        if (extra := length - len(self.ages)) <= 0:
            return self
        arrays = (
            np.concatenate([np.zeros((extra, *array.shape[1:]), array.dtype), array])
            for array in vars(self.timeline).values()
        )
        values = torch.nn.functional.pad(self.values, (extra, 0), value=torch.nan)
        ages = np.pad(self.ages, (extra, 0), constant_values=-1)
        return replace(self, values=values, timeline=Timeline(*arrays), ages=ages)

    def send(self, array: np.ndarray, dtype: torch.dtype | None = None) -> Tensor:
        """Return an array on the device of the values."""
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.values.device, dtype)

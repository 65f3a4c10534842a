"""The factors at each fitted row."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from torchjgse.adjust.grid import Grid
from torchjgse.data.sample import Sample


class Paths(NamedTuple):
    """``values`` is ``(rows, factors)``, in the user's order of runs, with each row's run and time.

    ``times`` are numbers; if ``dated``, microseconds since 1970 on the clock on the wall.
    """

    values: np.ndarray
    runs: np.ndarray
    times: np.ndarray
    dated: bool

    @classmethod
    def of(cls, factors: np.ndarray, grid: Grid, sample: Sample) -> Self:
        """Take them from a value for each row of the grid."""
        inside, runs = grid.ages >= 0, grid.timeline.runs
        factors = np.where(inside[:, None], factors - factors[inside].mean(0), np.nan)[runs >= 0]
        runs = np.array(sample.run_order)[runs[runs >= 0]]
        order = np.argsort(runs, kind="stable")
        labels = sample.given.times or [pd.RangeIndex(len(run)) for run in sample.given.values]
        index = labels[0].append(labels[1:])
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if dated := isinstance(index, pd.DatetimeIndex):
            times = index.tz_localize(None).as_unit("us").asi8
        else:
            times = index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
        return cls(factors[order], runs[order], times, dated)

    def labels(self) -> pd.Index:
        """Return the labels of the rows."""
        times = pd.Index(
            self.times.view("datetime64[us]") if self.dated else self.times, name="time"
        )
        if not self.runs.any():
            return times
        return pd.MultiIndex.from_arrays([self.runs, times], names=["run", "time"])

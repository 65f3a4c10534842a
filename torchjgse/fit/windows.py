"""Fit a window that slides along the rows. Each fit follows the one before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from torchjgse.data.inputs import Given
from torchjgse.data.series import Runs
from torchjgse.exceptions import recording
from torchjgse.fit.driver import Data, run
from torchjgse.fit.settings import Settings
from torchjgse.network import Network


class Outcome(NamedTuple):
    """A window's network, or why it has none."""

    network: Network | None
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Stretches:
    """Runs end to end, with their rows numbered throughout."""

    runs: Runs
    inputs: Given | None

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each run's first row, and then the count of all."""
        return np.cumsum([0, *map(len, self.runs.values)])

    def cut(self, first: int, last: int, ahead: int = 0) -> Data:
        """Return the rows from ``first`` up to ``last``, and the inputs of so many rows ahead."""
        starts, runs, inputs = self.starts, self.runs, self.inputs
        numbers = range(starts.searchsorted(first, "right") - 1, starts.searchsorted(last))

        def part(each: Any) -> Any:
            return each and [each[n][max(first - starts[n], 0) : last - starts[n]] for n in numbers]

        subjects = runs.subjects and [runs.subjects[number] for number in numbers]
        series = Runs(part(runs.values), runs.names, part(runs.times), part(runs.prompts), subjects)
        if inputs is None:
            return Data(series)
        later = inputs.runs[numbers[-1]][last - starts[numbers[-1]] :][:ahead]
        return Data(series, Given(part(inputs.runs), later, inputs.names))


def fit_windows(rows: Stretches, ends: range, size: int, settings: Settings) -> Iterator[Outcome]:
    """Fit the ``size`` rows before each end. The first window that can be fitted is tuned."""
    last: Network | None = None
    for end in ends:
        try:
            with recording(silent=True):
                last = replace(run(rows.cut(end - size, end), settings, last), history=None)
        except ValueError as error:
            yield Outcome(None, str(error))
        else:
            settings = replace(settings, lags=last.lags)
            yield Outcome(last)

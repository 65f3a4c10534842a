"""Fit a window that slides along the rows. Each fit follows the one before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from torchjgse.data.history import Running
from torchjgse.data.inputs import Given
from torchjgse.data.sample import join_runs
from torchjgse.data.series import Runs
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.network import Network
from torchjgse.pipeline.adjustment.adjusting import adjust
from torchjgse.pipeline.configure import fit_to
from torchjgse.pipeline.discoveries import keep_discoveries
from torchjgse.pipeline.finishing import instability, to_network
from torchjgse.pipeline.notes import Notes
from torchjgse.pipeline.preparing import prepare
from torchjgse.pipeline.run import Data, run
from torchjgse.pipeline.sequels.following import follow, follow_moments, obstacle, signed
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_MOST_CANCELLED = 1e-6
"""Taking rows out subtracts. Once a variance is this share of the largest that it was, too few of
its digits are left, and the window is counted afresh."""


class Outcome(NamedTuple):
    """A window's network, or why it has none."""

    network: Network | None
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """Runs end to end, with their rows numbered throughout."""

    runs: Runs
    inputs: Given | None

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each run's first row, and then the count of all."""
        return np.cumsum([0, *map(len, self.runs.values)])

    def cut(self, first: int, last: int) -> Data:
        """Return the rows from ``first`` up to ``last``, with all that is known of them."""
        starts, runs = self.starts, self.runs
        numbers = range(starts.searchsorted(first, "right") - 1, starts.searchsorted(last))

        def part(each: Any) -> Any:
            return each and [each[n][max(first - starts[n], 0) : last - starts[n]] for n in numbers]

        subjects = runs.subjects and [runs.subjects[number] for number in numbers]
        series = Runs(part(runs.values), runs.names, part(runs.times), part(runs.prompts), subjects)
        return Data(series, self.inputs and self.inputs._replace(runs=part(self.inputs.runs)))


def fit_windows(rows: Rows, ends: range, size: int, settings: Settings) -> Iterator[Outcome]:
    """Fit the ``size`` rows before each end. The first window that can be fitted is tuned."""
    last: Network | None = None
    slider: _Slider | None = None
    for end in ends:
        data = rows.cut(end - size, end)
        try:
            with torch.no_grad(), recording(silent=True):
                if last is None or last.tiled:
                    last = replace(run(data, settings), history=None)
                    settings = replace(settings, lags=last.lags)
                elif _moments_suffice(data, settings):
                    slider = slider or _Slider(rows, last.lags)
                    running = slider.over(end - size, end)
                    last = follow_moments(last, running, settings, Notes())
                else:
                    last = _follow_rows(last, data, settings)
        except ValueError as error:
            yield Outcome(None, str(error))
        else:
            yield Outcome(last)


def _moments_suffice(data: Data, settings: Settings) -> bool:
    if obstacle(settings, data.inputs is not None) or settings.robust:
        return False
    return not any(np.isnan(values).any() for values in data.series.values)


def _follow_rows(last: Network, data: Data, settings: Settings) -> Network:
    """Scale and adjust the window's rows as a fit does, and go on from there with `follow`."""
    with recording() as warned:
        sample = prepare(data.series, data.inputs, settings)
        settings = fit_to(settings, sample)
        adjusted = adjust(sample, settings)
        source, settings = adjusted.source, replace(settings, apart=adjusted.apart)
        start = last.standardized.select(sample.order)
        solution, facts = follow(sample, source, start, last.provenance, settings)
        alone = Work(dict, None, False, False)
        solution = keep_discoveries(solution, facts.penalty, source, settings, alone)
        network = to_network(solution, adjusted, settings)
        notes = adjusted.notes + solution.notes + instability(network)
        for message in notes.warnings:
            warn(message, FitWarning)
    facts = replace(facts, converged=solution.converged)
    return replace(network, provenance=signed(facts, sample.n, notes, warned))


class _Slider:
    """The moments of a window, moved along by taking rows in at one end and out at the other."""

    def __init__(self, rows: Rows, lags: int) -> None:
        self.lags, self.starts = lags, rows.starts
        self.series = join_runs(rows.runs.values)
        self.running = Running.empty(self.series.shape[1], lags)
        self.span, self.peaks = (0, 0), np.zeros(0)

    def over(self, first: int, last: int) -> Running:
        """Return the moments of the rows from ``first`` up to ``last``."""
        first, last = self._place(first), self._place(last - 1) + 1
        (old_first, old_last), lags = self.span, self.lags
        self.span = first, last
        if 2 * (first - old_first) + lags < old_last - old_first:  # Else there is nothing to save.
            longer = self.running.extended(
                self._rows(old_last, last), self._rows(old_last - lags, old_last)
            )
            self.peaks = np.maximum(self.peaks, _squares(longer))
            self.running = longer.without(
                self._rows(old_first, first), self._rows(old_first, first + lags)
            )
            if (_squares(self.running) > _MOST_CANCELLED * self.peaks).all():
                return self.running
        blank = Running.empty(self.series.shape[1], lags)
        self.running = blank.extended(self._rows(first, last), np.full((lags, blank.p), np.nan))
        self.peaks = _squares(self.running)
        return self.running

    def _place(self, row: int) -> int:
        """Return where a row is in ``series``, which has an empty one between runs."""
        return row + int(self.starts.searchsorted(row, "right")) - 1

    def _rows(self, first: int, last: int) -> np.ndarray:
        return np.asarray(self.series[first:last], dtype=np.float64)


def _squares(running: Running) -> np.ndarray:
    return running.pairs.products.diagonal()

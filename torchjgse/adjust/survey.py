"""Look for what series carry besides a network: to adjust for it, or to warn of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import torch

from torchjgse.adjust import detection
from torchjgse.adjust.clock import Clock
from torchjgse.adjust.detection import Found
from torchjgse.adjust.equation import Adjustment
from torchjgse.adjust.factors import NewRough, Trial, count_factors
from torchjgse.adjust.filling import bridge_for
from torchjgse.adjust.grid import Grid, Timeline
from torchjgse.adjust.options import Adjust
from torchjgse.adjust.subsample import Subsample, chosen_nodes, chosen_rows
from torchjgse.adjust.tails import cokurtosis, tied_nodes, weighting_bias
from torchjgse.data.inputs import Inputs
from torchjgse.data.sample import Sample
from torchjgse.exceptions import quote_names
from torchjgse.notes import Notes, decided, doubted

_NOISY = 2.0
"""Events call for a warning only if they coincide enough to double a covariance's variance."""


class Wishes(Protocol):
    """The options of a fit that bear on adjusting."""

    @property
    def adjust(self) -> Adjust | None: ...
    @property
    def incomplete(self) -> str: ...
    @property
    def standardize(self) -> bool: ...
    @property
    def strategy(self) -> str: ...
    @property
    def seed(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Survey:
    """A sample with its clock, and a look at a bounded part of it. See also `bridge_for`."""

    sample: Sample
    new_rough: NewRough
    seed: int
    bridge: int | None
    clock: Clock
    inputs: Inputs
    timeline: Timeline

    @classmethod
    def of(cls, sample: Sample, wishes: Wishes, new_rough: NewRough) -> Self:
        """Read the times and the inputs."""
        clock, inputs = Clock.of(sample.given), Inputs.of(sample.inputs)
        bridge, timeline = bridge_for(wishes.incomplete), Timeline.of(sample, clock, inputs)
        return cls(sample, new_rough, wishes.seed, bridge, clock, inputs, timeline)

    def find_terms(self, wish: Adjust) -> Found:
        """Return the seasons, the trend and the levels."""
        ticks = self.timeline.ticks[self.timeline.runs >= 0]
        span = (float(ticks.min()), float(ticks.max()))
        return detection.find_terms(self.subsample, wish, self.clock, span)

    def blank(self, found: Found, p: int) -> Adjustment:
        """Return an adjustment that has the terms and the inputs, and no coefficients yet."""
        nothing = Adjustment.none(np.zeros(p), np.ones(p), self.sample.lags)
        return replace(nothing, terms=found.terms, inputs=self.inputs)

    def try_factors(
        self, found: Found, tails: bool | str, counts: tuple[int, int]
    ) -> tuple[Trial, float]:
        """Return `count_factors` of the part that is looked at."""
        values, timeline = self._part
        on_device = torch.from_numpy(values.T.copy()).to(self.sample.device)
        labels = self.sample.labels[chosen_nodes(self.sample.p)]
        grid = Grid.lay(on_device, labels, timeline, self.sample.lags, self.bridge)
        like = self.blank(found, grid.p)
        return count_factors(grid, like, found.levels, tails, counts, self.new_rough, self.seed)

    def find_factors(self, found: Found, tails: bool | str) -> tuple[Trial | None, Notes]:
        """Return the trial with the best number of factors, if there was any sign of one."""
        if (spike := detection.find_spike(self.subsample, found)) is None:
            return None, decided(
                "No common factor: none stands out, or the nodes are too few to tell."
            )
        trial, lead = self.try_factors(found, tails, (spike.leading, spike.most))
        if not trial.factors:
            return trial, decided("No common factor: a sparse network explains the data better.")
        return trial, decided(
            f"Adjusted for {_factors(trial.factors)}, as the extended BIC was {lead:,.0f} worse "
            "with one fewer. The graphs show the links that remain."
        )

    def check_tails(self, found: Found, wish: bool | str) -> tuple[bool | str, Notes]:
        """Return the ``wish`` for t weights, except that "auto" is off where they would do harm."""
        if not wish or not (rows := self.subsample.rows).size:
            return wish, Notes()
        values = self._part[0][rows].T
        seen = ~np.isnan(values).all(1)
        residuals = self.subsample.residuals(found.terms, found.levels)[1]
        values, residuals = values[seen], np.where(np.isnan(values), np.nan, residuals)[seen]
        inflation, labels = cokurtosis(residuals), self.sample.labels
        if len(tied := tied_nodes(values)):
            names = quote_names(sorted(labels[chosen_nodes(len(labels))][seen][tied]))
            harm = f"columns {names} often sit on one value, so Student t weights would erase them"
        elif weighting_bias(residuals) ** 2 * self.sample.possible > inflation:
            # Their squared bias would exceed all the variance that a covariance has without them.
            harm = "the noise is skewed, as that of counts is, so Student t weights add false edges"
        else:
            return wish, Notes()
        if wish is True:
            return wish, doubted(f"Adjusting for heavy tails does harm here: {harm}. Leave it off.")
        if len(tied) and inflation < _NOISY:
            return False, decided(f"Not adjusted for heavy tails: {harm}.")
        return False, doubted(
            f"The series have large shocks, which may make false edges. They keep their weight: "
            f"{harm}. Take logarithms, or set robust='rank'."
        )

    @cached_property
    def _part(self) -> tuple[np.ndarray, Timeline]:
        """The standardised values of some rows and nodes. A row that was skipped to is a break."""
        sample = self.sample
        rows, columns = chosen_rows(len(sample.series)), chosen_nodes(sample.p)
        values = sample.series[rows[:, None], sample.order[columns]]
        values, timeline = sample.scaler.standardize(values, sample.order[columns]), self.timeline
        skipped = np.diff(rows, prepend=-1) > 1
        values[skipped], timeline = np.nan, timeline.take(rows)
        return values, replace(timeline, runs=np.where(skipped, -1, timeline.runs))

    @cached_property
    def subsample(self) -> Subsample:
        """The part that is looked at."""
        return Subsample.of(*self._part)


def explain_terms(found: Found, wish: Adjust) -> Notes:
    """Say what each "auto" among the seasons, the trend and the levels came to."""
    sentences = [
        f"Adjusted for {name}, which explains {share:.0%} of what the nodes' own past leaves."
        for name, share in found.described().items()
    ]
    absent = {
        "season": not found.terms.seasons,
        "trend": found.terms.trend is None,
        "levels": not found.levels,
    }
    words = {"season": "seasons", "trend": "trend", "levels": "subject levels"}
    if missed := [words[name] for name in words if absent[name] and getattr(wish, name) == "auto"]:
        sentences.append(
            f"No {', no '.join(missed)}: none that stands out from the nodes' own past."
        )
    return decided(*sentences)


def _factors(count: int) -> str:
    return "a common factor" if count == 1 else f"{count} common factors"

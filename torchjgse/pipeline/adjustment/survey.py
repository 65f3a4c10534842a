"""Look for what series carry besides a network: to adjust for it, or to warn of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch

from torchjgse.adjusting import detection, glimpse
from torchjgse.adjusting.clock import Clock
from torchjgse.adjusting.detection import Found
from torchjgse.adjusting.equation import Adjustment
from torchjgse.adjusting.filling import bridge_for
from torchjgse.adjusting.grid import Grid, Timeline
from torchjgse.adjusting.options import Adjust, as_adjust
from torchjgse.adjusting.tails import Distances, cokurtosis, fit_tails, tied_nodes, weighting_bias
from torchjgse.data.inputs import Inputs
from torchjgse.data.layout import Layout
from torchjgse.data.sample import Sample
from torchjgse.exceptions import quote_names
from torchjgse.io.checks import complete_pairs
from torchjgse.network import Network
from torchjgse.pipeline.adjustment.sketching import Trial, count_factors
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings

_WIDE_GAP, _MANY_DEPENDENCES = 1.8, 2.5
"""A plain fit puts a factor to the test only if an eigenvalue is this many times the next, or if it
needed so many dependences a node. The test would slow the fits of clean series."""

_BROAD, _MANY_EDGES = 25, 3
"""A spike over this many nodes, which the fit needed so many edges a node for, is no hub. It needs
no test before a warning."""

_NOISY = 2.0
"""Events call for a warning only if they coincide enough to double a covariance's variance."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A sample with its clock, and a look at a bounded part of it."""

    sample: Sample
    settings: Settings
    clock: Clock
    inputs: Inputs
    timeline: Timeline

    @classmethod
    def of(cls, sample: Sample, settings: Settings) -> Self:
        """Read the times and the inputs."""
        clock, inputs = Clock.of(sample.given), Inputs.of(sample.inputs)
        return cls(sample, settings, clock, inputs, Timeline.of(sample, clock, inputs))

    @property
    def bridge(self) -> int | None:
        """See `bridge_for`."""
        return bridge_for(self.settings.incomplete)

    def find_terms(self, wish: Adjust) -> Found:
        """Return the seasons, the trend and the levels."""
        ticks = self.timeline.ticks[self.timeline.runs >= 0]
        span = (float(ticks.min()), float(ticks.max()))
        return detection.find_terms(self._glimpse, wish, self.clock, span)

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
        labels = self.sample.labels[glimpse.chosen_nodes(self.sample.p)]
        grid = Grid.lay(on_device, labels, timeline, self.sample.lags, self.bridge)
        like = self.blank(found, grid.p)
        return count_factors(grid, like, found.levels, tails, counts, self.settings)

    def find_factors(self, found: Found, tails: bool | str) -> tuple[Trial | None, Notes]:
        """Return the trial with the best number of factors, if there was any sign of one."""
        if (spike := detection.find_spike(self._glimpse, found)) is None:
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
        if not wish or not (rows := self._glimpse.rows).size:
            return wish, Notes()
        values = self._part[0][rows].T
        seen = ~np.isnan(values).all(1)
        residuals = self._glimpse.residuals(found.terms, found.levels)[1]
        values, residuals = values[seen], np.where(np.isnan(values), np.nan, residuals)[seen]
        inflation, labels = cokurtosis(residuals), self.sample.labels
        if len(tied := tied_nodes(values)):
            names = quote_names(sorted(labels[glimpse.chosen_nodes(len(labels))][seen][tied]))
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

    def suspicions(self, network: Network, by_subject: bool = False) -> Notes:
        """Warn of all that the fitted network should have been adjusted for, and was not.

        A fit ``by_subject`` allows for levels, and for noises whose sizes pass for heavy tails.
        """
        wish, given = as_adjust("auto"), self.settings.adjust
        assert wish is not None and given is None
        found = self.find_terms(replace(wish, levels=True) if by_subject else wish)
        signs = [describe(name) for name in found.shares if _is_used(name, found)]
        if self._misses_a_factor(found, network):
            signs.append("a common factor")
        notes = Notes()
        if not by_subject and (tails := fit_tails(self._distances(network))).heavy():
            helps, reasons = self.check_tails(found, "auto")
            signs += [f"heavy tails ({tails.degrees:.2g} degrees of freedom)"] * bool(helps)
            notes = doubted(*reasons.warnings)
        if not signs:
            return notes
        listed = " and ".join([", ".join(signs[:-1]), signs[-1]] if signs[1:] else signs)
        return notes + doubted(
            f"The series show {listed}, which this fit does not allow for, so many of its edges "
            "may be false. Set adjust='auto', or adjust=Adjust() to keep the plain model."
        )

    def _misses_a_factor(self, found: Found, network: Network) -> bool:
        if (spike := detection.find_spike(self._glimpse, found)) is None:
            return False
        dependences = (network.standardized.Omega.nnz / network.p - 1) / 2
        edges = dependences + len(network.standardized.drives()[0]) / network.p
        if spike.gap >= _WIDE_GAP and spike.breadth >= _BROAD and edges >= _MANY_EDGES:
            return True
        suspect = spike.gap >= _WIDE_GAP or dependences >= _MANY_DEPENDENCES
        return suspect and self.try_factors(found, False, (1, 1))[0].factors > 0

    @cached_property
    def _part(self) -> tuple[np.ndarray, Timeline]:
        """The standardised values of some rows and nodes. A row that was skipped to is a break."""
        sample = self.sample
        rows, columns = glimpse.chosen_rows(len(sample.series)), glimpse.chosen_nodes(sample.p)
        values = sample.series[rows[:, None], sample.order[columns]]
        values, timeline = sample.scaler.standardize(values, sample.order[columns]), self.timeline
        skipped = np.diff(rows, prepend=-1) > 1
        values[skipped], timeline = np.nan, timeline.take(rows)
        return values, replace(timeline, runs=np.where(skipped, -1, timeline.runs))

    @cached_property
    def _glimpse(self) -> glimpse.Glimpse:
        return glimpse.Glimpse.of(*self._part)

    def _distances(self, network: Network) -> Distances:
        """Return those of the first rows. A missing cell is taken to be as forecast."""
        series = self.sample.series[: glimpse.MOST_CELLS // network.p + network.lags + 1]
        values, model = network.scaler.standardize(series), network.standardized
        empty = np.isnan(values).all(1, keepdims=True)
        rows = complete_pairs(np.where(empty, np.nan, 0.0), network.lags)
        layout = Layout(network.p, network.lags)
        X = layout.state(np.nan_to_num(values)[rows[:, None] + np.arange(-layout.lags, 0)])
        noise = values[rows] - X @ model.B - model.intercept
        if network.adjustment is not None:
            for lag, effects in enumerate(network.adjustment.effects):
                noise -= self.timeline.inputs[rows - lag] @ effects
        cells, noise = np.isfinite(noise).sum(1), np.nan_to_num(noise)
        return Distances((noise @ model.Omega * noise).sum(1), cells)


def explain_terms(found: Found, wish: Adjust) -> Notes:
    """Say what each "auto" among the seasons, the trend and the levels came to."""
    sentences = [
        f"Adjusted for {describe(name)}, which explains {share:.0%} of what the nodes' own past "
        "leaves."
        for name, share in found.shares.items()
        if _is_used(name, found)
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


def describe(name: str | float) -> str:
    """Name a term that was found."""
    if not isinstance(name, str):
        return f"a season of period {name:g}"
    return "a trend" if name == "trend" else "a level for each subject or run"


def _is_used(name: str | float, found: Found) -> bool:
    if isinstance(name, str):
        return name == "levels" or found.terms.trend is not None
    return name in [season.period for season in found.terms.seasons]


def _factors(count: int) -> str:
    return "a common factor" if count == 1 else f"{count} common factors"

"""From a sample to the rows that the solvers see: gaps filled, and all else allowed for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array

from torchjgse.adjust import gaps, loop
from torchjgse.adjust.completion import Completion
from torchjgse.adjust.detection import Found
from torchjgse.adjust.equation import Adjustment
from torchjgse.adjust.factors import NewRough, Trial
from torchjgse.adjust.filling import worth_filling
from torchjgse.adjust.grid import Grid, Timeline
from torchjgse.adjust.options import Adjust
from torchjgse.adjust.overlap import Apart, find_apart
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.adjust.paths import Paths
from torchjgse.adjust.regression import own_lags, profile_of
from torchjgse.adjust.subsample import MOST_NODES
from torchjgse.adjust.survey import Survey, Wishes, explain_terms
from torchjgse.adjust.terms import Terms
from torchjgse.data.sample import Sample
from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import quote_names
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.notes import Notes, decided, doubted

_MUCH_UNKNOWN = 0.1
"""With this share of the cells unknown, a tiled fit fills them in again under its first answer."""

_MOST_PERIODS = 10
"""In a tenth of its period, a season is all but a straight line."""

_REFILL_ROUNDS = 3
"""The network stays as it is meanwhile, so only the other terms have to settle."""

Refit = Callable[[AdjustedPanel, Apart | None], loop.Sketch]
"""A whole fit of a large network. Each node's own past alone would dilute the edges."""


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The rows to fit, and the way back from their solution to the whole model.

    Without an ``estimate``, nothing was to be done and ``source`` is the sample. ``scale`` is what
    each node was further divided by, in the sample's order.
    """

    source: SeriesSource
    sample: Sample
    survey: Survey | None
    used: Adjust | None
    notes: Notes = field(default_factory=Notes)
    estimate: loop.Estimate | None = None
    scale: np.ndarray | None = None
    apart: Apart | None = None

    def held_out(self, validation: Sample | None) -> SeriesSource | None:
        """Return other series, treated as the sample was."""
        if validation is None:
            return None
        estimate, survey = self.estimate, self.survey
        if estimate is None or survey is None:
            if validation.n < 2:
                raise ValueError(
                    f"validation needs at least {validation.lags + 2} complete rows in a row."
                )
            return validation
        timeline = Timeline.of(validation, survey.clock, survey.inputs)
        grid = _grid(validation, timeline, survey, estimate.grid.values.dtype)
        equation = estimate.equation or estimate.regress(own_lags(estimate.panel))[0]
        panel = Completion.of(grid, equation, loop.draws_for(grid)).panel()
        _require_rows(panel, "validation")
        return panel if self.scale is None else panel.rescaled(grid.send(self.scale))

    def complete(
        self, B: csr_array, Omega: csr_array
    ) -> tuple[np.ndarray | None, Adjustment | None]:
        """Return the intercept and all the other terms that go with these graphs, if any do."""
        if self.estimate is None:
            return None, None
        estimate, grid = self.estimate, self.estimate.grid
        if self.scale is not None:
            estimate = estimate.rescaled(self.scale)
        equation, turn = estimate.regress((B, Omega))
        adjustment = replace(equation.adjustment, profile=profile_of(estimate.panel, grid))
        if len(turn):
            factors = turn @ estimate.panel.drivers[-len(turn) :, 0].cpu().numpy()
            adjustment = replace(adjustment, paths=Paths.of(factors.T, grid, self.sample))
        return equation.intercept, adjustment


class _Plan(NamedTuple):
    """What there is to allow for. Only ``tails`` may still be "auto", as the loop decides that."""

    fills: bool
    found: Found
    factors: int
    tails: bool | str
    trial: Trial | None

    def used(self, tails: bool) -> Adjust:
        """Return it as the user would have asked for it."""
        terms = self.found.terms
        return Adjust(
            season=[season.period for season in terms.seasons],
            trend=terms.trend is not None,
            levels=self.found.levels,
            factors=self.factors,
            tails=tails,
        )


def adjust(
    sample: Sample, wishes: Wishes, new_rough: NewRough, refit: Refit | None = None
) -> Adjusted:
    """Settle what there is to allow for, then estimate it by EM around a rough network."""
    survey = Survey.of(sample, wishes, new_rough)
    if not (fills := worth_filling(sample, survey.timeline, survey.bridge)):
        survey = replace(survey, bridge=None)
    plan, notes = _plan(survey, wishes.adjust or Adjust(), fills)
    plain = Adjusted(sample, sample, survey, None if wishes.adjust is None else Adjust(), notes)
    if not (fills or sample.inputs or plan.used(bool(plan.tails))):
        return plain

    dense = wishes.strategy == "dense" or sample.p <= MOST_NODES
    estimate, apart, reasons = _estimate(survey, plan, dense, refit)
    used, grid = plan.used(bool(np.isfinite(estimate.like.degrees))), estimate.grid
    if not (fills or sample.inputs or used):
        return replace(plain, notes=notes + reasons)
    if fills:
        notes = gaps.explain_filling(sample, estimate.panel, grid, apart) + notes
    scale = _spread(estimate.panel) if wishes.standardize and (used or sample.inputs) else None
    panel = estimate.panel if scale is None else estimate.panel.rescaled(grid.send(scale))
    named = None if wishes.adjust is None else used
    return Adjusted(panel, sample, survey, named, notes + reasons, estimate, scale, apart)


def _plan(survey: Survey, wish: Adjust, fills: bool) -> tuple[_Plan, Notes]:
    notes = Notes() if fills else gaps.explain_dropping(survey.sample)
    if (longest := max(wish.periods, default=0)) > _MOST_PERIODS * (
        rows := len(survey.sample.series)
    ):
        raise ValueError(
            f"season={longest:g} is over {_MOST_PERIODS} times the {rows:,} rows of the series, in "
            "which it looks like a trend. Give the period in rows, or adjust for a trend."
        )
    found = survey.find_terms(wish) if wish else Found(Terms(survey.clock), False, {})
    notes += explain_terms(found, wish)
    tails, reasons = survey.check_tails(found, wish.tails)
    notes += reasons
    if not isinstance(wish.factors, str):
        return _Plan(fills, found, wish.factors, tails, None), notes
    trial, reasons = survey.find_factors(found, tails)
    return _Plan(fills, found, trial.factors if trial else 0, tails, trial), notes + reasons


def _estimate(
    survey: Survey, plan: _Plan, dense: bool, refit: Refit | None
) -> tuple[loop.Estimate, Apart | None, Notes]:
    sample, trial = survey.sample, plan.trial
    grid = _grid(sample, survey.timeline, survey, torch.float64 if dense else torch.float32)
    apart = find_apart(grid) if plan.fills else None
    if trial and trial.estimate.grid.values.shape == grid.values.shape:  # It saw all the cells.
        estimate, last = trial.estimate, trial.rough.fit
    else:
        _check_factors(plan.factors, grid)
        like = survey.blank(plan.found, grid.p)
        estimate, last = loop.start(grid, like, plan.found.levels, plan.factors), None
    _require_rows(estimate.panel, "series")
    _spread(estimate.panel)  # It refuses a node of which nothing is left, before that is fitted.
    if not (plan.fills or plan.found.levels or plan.factors or plan.tails):
        return estimate, apart, Notes()
    sketch = survey.new_rough(apart=apart, fit=last) if dense else own_lags
    estimate = loop.settle(estimate, sketch, plan.tails, survey.seed)
    notes = _explain_loop(estimate, plan.tails)
    unknown = (grid.holes + grid.p * estimate.panel.levels) / grid.values.numel()
    if not dense and refit is not None and unknown >= _MUCH_UNKNOWN:
        # Filled-in cells dilute false edges as much as true ones, so every row may count in full.
        first = refit(replace(estimate.panel, observed=1.0), apart)
        for _ in range(_REFILL_ROUNDS):
            estimate = loop.advance(estimate, first, plan.tails, survey.seed)
    return estimate, apart, notes


def _grid(sample: Sample, timeline: Timeline, survey: Survey, dtype: torch.dtype) -> Grid:
    grid = Grid.lay(sample.standardized(dtype), sample.labels, timeline, sample.lags, survey.bridge)
    if len(grid.rows) < 2:
        raise ValueError(f"Too few rows: at least {sample.lags + 2} in a row must have values.")
    return grid


def _spread(panel: AdjustedPanel) -> np.ndarray:
    """Return each node's deviation once all is allowed for, which is what penalties apply to."""
    squares = panel.at_lag(0).square().sum(-1).cpu().double().numpy() / len(panel.rows)
    if (explained := squares < 1e-12).any():
        names = quote_names(panel.labels[explained])
        if bool((panel.weights != 1).any()):
            raise ValueError(
                f"Columns {names} mostly sit on one value, and Student t weights leave nothing of "
                "their other rows. Do not adjust for heavy tails, or set tails='auto'."
            )
        raise ValueError(
            f"Columns {names} follow exactly from the inputs or from what is adjusted for, so "
            "nothing is left of them; drop them."
        )
    return np.sqrt(squares)


def _check_factors(factors: int, grid: Grid) -> None:
    if factors and 2 * factors >= min(grid.p, len(grid.rows)):
        raise ValueError(
            f"factors={factors} cannot be told from {grid.p} nodes and {len(grid.rows)} lagged "
            "pairs; it takes more than twice as many of each. Ask for fewer, or for 'auto'."
        )


def _require_rows(panel: AdjustedPanel, name: str) -> None:
    if (count := len(panel.rows) * panel.worth) < FEWEST_PAIRS:
        terms = panel.known_terms + max(panel.levels - 1, 0)
        raise ValueError(
            f"Too few rows: the {len(panel.rows)} lagged pairs of the {name}, with "
            f"{1 - panel.observed:.0%} of their cells missing and {terms} term(s) to estimate for "
            f"each node, are worth {count:.1f} complete ones, and {FEWEST_PAIRS} are needed. Give "
            "more rows, leave out the emptiest columns, or adjust for less."
        )


def _explain_loop(estimate: loop.Estimate, tails: bool | str) -> Notes:
    notes, degrees = Notes(), estimate.like.degrees
    if np.isfinite(degrees):
        notes = decided(
            f"Adjusted for heavy tails: the noise is Student t with {degrees:.2g} degrees of "
            "freedom, so rows with large shocks weigh less."
        )
    elif tails:
        notes = decided("No heavy tails: the noise is close enough to Gaussian.")
    if not estimate.settled:
        task, remedy = "Adjusting", "Adjust for less"
        if estimate.grid.holes:
            task = "Filling in the unknown cells"
            remedy = "Leave out the emptiest columns, or adjust for fewer factors"
        notes += doubted(
            f"{task} did not converge in {estimate.rounds} rounds (an edge still moved by "
            f"{estimate.change:.1f} standard errors), so weak edges are in doubt. {remedy}."
        )
    return notes

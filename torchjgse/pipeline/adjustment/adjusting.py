"""From a sample to the rows that the solvers see: gaps filled, and all else allowed for."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from torchjgse.adjusting import loop
from torchjgse.adjusting.completion import Completion
from torchjgse.adjusting.detection import Found
from torchjgse.adjusting.equation import Adjustment
from torchjgse.adjusting.filling import worth_filling
from torchjgse.adjusting.glimpse import MOST_NODES
from torchjgse.adjusting.grid import Grid, Timeline
from torchjgse.adjusting.options import Adjust
from torchjgse.adjusting.overlap import Apart, find_apart
from torchjgse.adjusting.panel import AdjustedPanel
from torchjgse.adjusting.paths import Paths
from torchjgse.adjusting.regression import own_lags, profile_of
from torchjgse.adjusting.terms import Terms
from torchjgse.data.sample import Sample
from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import quote_names, recording
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.network import Coefficients
from torchjgse.pipeline import strategies
from torchjgse.pipeline.adjustment import gaps
from torchjgse.pipeline.adjustment.sketching import PilotSketch, Trial
from torchjgse.pipeline.adjustment.survey import Survey, explain_terms
from torchjgse.pipeline.assembly import solve
from torchjgse.pipeline.choosing.lags import choose_lags
from torchjgse.pipeline.configure import choose_strategy
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_MUCH_UNKNOWN = 0.1
"""With this share of the cells unknown, a tiled fit fills them in again under its first answer."""

_REFILL_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The rows to fit, and the way back from their solution to the whole model.

    Without an ``estimate``, nothing was to be done and ``source`` is the sample. ``scale`` is what
    each node was further divided by, in the sample's order.
    """

    source: SeriesSource
    survey: Survey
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
        if estimate is None:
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

    def complete(self, solved: Coefficients) -> tuple[Coefficients, Adjustment | None]:
        """Return the coefficients with their intercept, and all the other terms beside them."""
        if self.estimate is None:
            return solved, None
        estimate, grid = self.estimate, self.estimate.grid
        if self.scale is not None:
            estimate = estimate.rescaled(self.scale)
        equation, turn = estimate.regress((solved.B, solved.Omega))
        adjustment = replace(equation.adjustment, profile=profile_of(estimate.panel, grid))
        if len(turn):
            factors = turn @ estimate.panel.drivers[-len(turn) :, 0].cpu().numpy()
            adjustment = replace(adjustment, paths=Paths.of(factors.T, grid, self.survey.sample))
        return replace(solved, intercept=equation.intercept), adjustment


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


def adjust(sample: Sample, settings: Settings, work: Work | None = None) -> Adjusted:
    """Settle what there is to allow for, then estimate it by EM around a rough network."""
    survey = Survey.of(sample, settings)
    if not (fills := worth_filling(sample, survey.timeline, survey.bridge)):
        survey = replace(survey, settings=replace(settings, incomplete="drop"))
    plan, notes = _plan(survey, fills)
    plain = Adjusted(sample, survey, None if settings.adjust is None else Adjust(), notes)
    if not (fills or sample.inputs or plan.used(bool(plan.tails))):
        return plain

    estimate, apart, reasons = _estimate(survey, plan, work)
    used, grid = plan.used(bool(np.isfinite(estimate.like.degrees))), estimate.grid
    if not (fills or sample.inputs or used):
        return replace(plain, notes=notes + reasons)
    if fills:
        notes = gaps.explain_filling(sample, estimate.panel, grid, apart) + notes
    scale = _spread(estimate.panel) if settings.standardize and (used or sample.inputs) else None
    panel = estimate.panel if scale is None else estimate.panel.rescaled(grid.send(scale))
    named = None if settings.adjust is None else used
    return Adjusted(panel, survey, named, notes + reasons, estimate, scale, apart)


def settle_lags(sample: Sample, settings: Settings) -> tuple[Sample, Notes]:
    """Choose the lags on rows that are already adjusted, as a season would pass for long memory."""
    if isinstance(settings.lags, int):
        return sample, Notes()
    strategy = choose_strategy(settings, sample.p, 1)
    rough = replace(settings, lambda_b=None, lambda_omega=None, strategy=strategy)
    with recording(silent=True):  # The fit itself will say all this.
        source = adjust(sample, rough).source
    lags, notes = choose_lags(source, settings)
    return sample.with_lags(lags), notes


def _plan(survey: Survey, fills: bool) -> tuple[_Plan, Notes]:
    notes = Notes() if fills else gaps.explain_dropping(survey.sample)
    wish = survey.settings.adjust or Adjust()
    found = survey.find_terms(wish) if wish else Found(Terms(survey.clock), False, {})
    notes += explain_terms(found, wish)
    tails, reasons = survey.check_tails(found, wish.tails)
    notes += reasons
    if not isinstance(wish.factors, str):
        return _Plan(fills, found, wish.factors, tails, None), notes
    trial, reasons = survey.find_factors(found, tails)
    return _Plan(fills, found, trial.factors if trial else 0, tails, trial), notes + reasons


def _estimate(
    survey: Survey, plan: _Plan, work: Work | None
) -> tuple[loop.Estimate, Apart | None, Notes]:
    sample, trial = survey.sample, plan.trial
    dense = survey.settings.strategy == "dense" or sample.p <= MOST_NODES
    grid = _grid(sample, survey.timeline, survey, torch.float64 if dense else torch.float32)
    apart = find_apart(grid) if plan.fills else None
    settings = replace(survey.settings, apart=apart)
    if trial and trial.estimate.grid.values.shape == grid.values.shape:  # It saw all the cells.
        estimate, last = trial.estimate, trial.sketch.fit
    else:
        _check_factors(plan.factors, grid)
        like = survey.blank(plan.found, grid.p)
        estimate, last = loop.start(grid, like, plan.found.levels, plan.factors), None
    _require_rows(estimate.panel, "series")
    _spread(estimate.panel)  # It refuses a node of which nothing is left, before that is fitted.
    if not (plan.fills or plan.found.levels or plan.factors or plan.tails):
        return estimate, apart, Notes()
    sketch = PilotSketch(settings, fit=last) if dense else own_lags
    estimate = loop.settle(estimate, sketch, plan.tails, settings.seed)
    notes = _explain_loop(estimate, plan.tails)
    unknown = (grid.holes + grid.p * estimate.panel.levels) / grid.values.numel()
    if not dense and work is not None and unknown >= _MUCH_UNKNOWN:
        estimate = _refilled(estimate, plan.tails, settings, work)
    return estimate, apart, notes


def _grid(sample: Sample, timeline: Timeline, survey: Survey, dtype: torch.dtype) -> Grid:
    grid = Grid.lay(sample.standardized(dtype), sample.labels, timeline, sample.lags, survey.bridge)
    if len(grid.rows) < 2:
        raise ValueError(f"Too few rows: at least {sample.lags + 2} in a row must have values.")
    return grid


def _refilled(
    estimate: loop.Estimate, tails: bool | str, settings: Settings, work: Work
) -> loop.Estimate:
    """Fill in again under a whole tiled fit, as each node's own past alone dilutes the edges."""
    quiet = replace(settings, callback=None, criterion="auto")
    # Filled-in cells dilute false edges as much as true ones, so every row may count in full.
    candidates = strategies.find_candidates(replace(estimate.panel, observed=1.0), quiet, work)
    first = solve(candidates, strategies.tune(candidates, None, quiet, work), quiet, work)
    for _ in range(_REFILL_ROUNDS):
        sketch = (first.coefficients.B, first.coefficients.Omega)
        estimate = loop.advance(estimate, sketch, tails, settings.seed)
    return estimate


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

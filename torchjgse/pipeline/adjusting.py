"""From a sample to the rows that the solvers see: gaps filled, and all else allowed for."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from torchjgse.adjusting import loop
from torchjgse.adjusting.completion import Completion
from torchjgse.adjusting.detection import Found
from torchjgse.adjusting.equation import Adjustment
from torchjgse.adjusting.glimpse import MOST_NODES
from torchjgse.adjusting.grid import Grid, Timeline
from torchjgse.adjusting.options import Adjust
from torchjgse.adjusting.overlap import Apart, find_apart
from torchjgse.adjusting.panel import AdjustedPanel
from torchjgse.adjusting.paths import Paths
from torchjgse.adjusting.regression import own_lags, profile_of
from torchjgse.adjusting.terms import Terms
from torchjgse.data.sample import FEWEST_PAIRS, Sample
from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import quote_names, recording
from torchjgse.network import Coefficients
from torchjgse.pipeline import gaps, strategies
from torchjgse.pipeline.assembly import solve
from torchjgse.pipeline.configure import choose_strategy
from torchjgse.pipeline.lags import choose_lags
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.sketching import PilotSketch
from torchjgse.pipeline.survey import Survey, explain_terms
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


def adjust(sample: Sample, settings: Settings, work: Work | None = None) -> Adjusted:
    """Settle what there is to allow for, then estimate it by EM around a rough network."""
    survey, wish = Survey.of(sample, settings), settings.adjust or Adjust()
    fills = gaps.worth_filling(sample, survey.timeline, survey.bridge)
    if not fills:
        survey = replace(survey, settings=replace(settings, incomplete="drop"))
    dropped = Notes() if fills else gaps.explain_dropping(sample)
    found = survey.find_terms(wish) if wish else Found(Terms(survey.clock), False, {})
    notes, trial, factors = dropped + explain_terms(found, wish), None, wish.factors
    if isinstance(factors, str):
        trial, reasons = survey.find_factors(found, wish.tails)
        factors, notes = trial.factors if trial else 0, notes + reasons
    periods = [season.period for season in found.terms.seasons]
    used = Adjust(
        season=periods, trend=bool(found.terms.trend), levels=found.levels, factors=factors
    )
    if not (fills or used or wish.tails or sample.inputs):
        return _plain(survey, settings, notes)

    dense = settings.strategy == "dense" or sample.p <= MOST_NODES
    grid = _grid(sample, survey.timeline, survey, torch.float64 if dense else torch.float32)
    apart = find_apart(grid) if fills else None
    settings = replace(settings, apart=apart)
    sketch = PilotSketch(settings) if dense else own_lags
    if dense and trial and trial.estimate.grid.values.shape == grid.values.shape:
        estimate, sketch = trial.estimate, PilotSketch(settings, fit=trial.sketch.fit)
    else:
        _check_factors(factors, grid)
        estimate = loop.start(grid, survey.blank(found, grid.p), found.levels, factors)
        _require_rows(estimate.panel, "series")
    _spread(estimate.panel)  # It refuses a node of which nothing is left, before that is fitted.
    if fills or found.levels or factors or wish.tails:
        estimate = loop.settle(estimate, sketch, wish.tails, settings.seed)
        notes += _explain_loop(estimate, wish)
        unknown = (grid.holes + grid.p * estimate.panel.levels) / grid.values.numel()
        if not dense and work is not None and unknown >= _MUCH_UNKNOWN:
            estimate = _refilled(estimate, wish.tails, settings, work)
    used = replace(used, tails=bool(np.isfinite(estimate.like.degrees)))
    if not (fills or used or sample.inputs):
        return _plain(survey, settings, notes)

    panel, scale = estimate.panel, None
    if settings.standardize and (used or sample.inputs):
        scale = _spread(panel)
        panel = panel.rescaled(grid.send(scale))
    if fills:
        notes = gaps.explain_filling(sample, estimate.panel, grid, apart) + notes
    used_or_none = None if settings.adjust is None else used
    return Adjusted(panel, survey, used_or_none, notes, estimate, scale, apart)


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


def _plain(survey: Survey, settings: Settings, notes: Notes) -> Adjusted:
    used = None if settings.adjust is None else Adjust()
    return Adjusted(survey.sample, survey, used, notes)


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
        raise ValueError(
            f"Columns {quote_names(panel.labels[explained])} follow exactly from the inputs or "
            "from what is adjusted for, so nothing is left of them; drop them."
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


def _explain_loop(estimate: loop.Estimate, wish: Adjust) -> Notes:
    notes, degrees = Notes(), estimate.like.degrees
    if np.isfinite(degrees):
        notes = decided(
            f"Adjusted for heavy tails: the noise is Student t with {degrees:.2g} degrees of "
            "freedom, so rows with large shocks weigh less."
        )
    elif wish.tails:
        notes = decided("No heavy tails: the noise is close enough to Gaussian.")
    if not estimate.settled:
        notes += doubted(
            f"Filling in the unknown cells did not converge in {estimate.rounds} rounds (an edge "
            f"still moved by {estimate.change:.1f} standard errors), so weak edges are in doubt. "
            "Leave out the emptiest columns, or adjust for fewer factors."
        )
    return notes

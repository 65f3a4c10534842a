"""The rough networks that the unknown cells are filled in under, and how many factors they need."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import torch

from torchjgse.adjusting import loop
from torchjgse.adjusting.completion import Completion
from torchjgse.adjusting.equation import Adjustment
from torchjgse.adjusting.grid import Grid
from torchjgse.adjusting.panel import AdjustedPanel
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.finding.dense import pose_whole
from torchjgse.pipeline.penalties.pilot import Pilot
from torchjgse.pipeline.penalties.posed import LOOSE
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.likelihood import log_determinant
from torchjgse.solvers.result import Result

_TRIAL_ROUNDS = 3
"""Enough to compare numbers of factors, each of which gains or costs hundreds in deviance."""

_PROBES = 4


class _StrictPilot(Pilot):
    """Lets in about the edges that pay for themselves in extended BIC.

    The usual pilot has many that do not, whose number would swamp a comparison of two models.
    """

    @cached
    def errors(self) -> float:
        return max(Pilot(self.posed).errors, math.sqrt(math.log(self.posed.n)))


@dataclass(eq=False)
class PilotSketch:
    """The pilot of each round's rows. After the first, one solve updates the last one."""

    settings: Settings
    strict: bool = False
    fit: Result | None = None
    score: float = math.inf

    def __call__(self, panel: AdjustedPanel) -> loop.Sketch:
        whole = pose_whole(panel, self.settings)
        given = (self.settings.lambda_b, self.settings.lambda_omega)
        if all(penalty is not None and not bool(penalty.any()) for penalty in given):
            fit = whole.fit("l1", (1.0, 1.0), self.fit, **LOOSE)  # Plain maximum likelihood.
        else:
            pilot = _StrictPilot(whole.posed) if self.strict else whole.pilot
            fit = pilot.fit if self.fit is None else pilot.reweighted(self.fit)
        self.fit = fit
        counts = criteria.tally([whole.moments], [fit])._replace(loss=0.0)
        self.score = criteria.extended_bic(counts, whole.n, criteria.slots([panel.p], panel.lags))
        B, Omega = (scipy.sparse.csr_array(m[0].cpu().numpy()) for m in (fit.B, fit.precision))
        return B, Omega


@dataclass(frozen=True, eq=False)
class Trial:
    """A few rounds of the loop with some number of factors, and its extended BIC."""

    factors: int
    estimate: loop.Estimate
    sketch: PilotSketch
    score: float


def count_factors(
    grid: Grid,
    like: Adjustment,
    levels: bool,
    tails: bool | str,
    counts: tuple[int, int],
    settings: Settings,
) -> tuple[Trial, float]:
    """Return the best trial, and its lead over the next fewer. ``counts`` are the first and most.

    A hub or a tight cluster can look like a factor, so a factor must beat the sparse network that
    does without it, by the extended BIC of the observed cells.
    """
    settings = replace(settings, lambda_b=None, lambda_omega=None, apart=None)

    def trial(factors: int) -> Trial:
        sketch = PilotSketch(settings, strict=True)
        estimate = loop.start(grid, like, levels, factors)
        for _ in range(_TRIAL_ROUNDS):  # As many for each, since they also make the pilot sparser.
            estimate = loop.advance(estimate, sketch(estimate.panel), tails, settings.seed)
        equation = estimate.regress(sketch(estimate.panel))[0]
        assert sketch.fit is not None
        completion = Completion.of(replace(grid, values=grid.values.to(torch.float32)), equation)
        deviance = completion.deviance(float(log_determinant(sketch.fit.precision)), _PROBES)
        cost = equation.adjustment.loadings.size * np.log(estimate.panel.n)
        return Trial(factors, estimate, sketch, deviance + sketch.score + cost)

    tried = {counts[0]: trial(counts[0])}
    best = tried[counts[0]]
    for step in (-1, 1):
        while 0 <= (factors := best.factors + step) <= counts[1] and factors not in tried:
            tried[factors] = trial(factors)
            if tried[factors].score < best.score:
                best = tried[factors]
    return best, tried.get(best.factors - 1, best).score - best.score

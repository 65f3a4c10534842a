"""The rough networks that unknown cells are filled in under."""

import math
from dataclasses import dataclass, replace

import scipy.sparse

from torchjgse.adjust.loop import Sketch
from torchjgse.adjust.overlap import Apart
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.caching import cached
from torchjgse.data.layout import Layout
from torchjgse.data.support import Support
from torchjgse.fit import criteria
from torchjgse.fit.penalties.blocks import pose_whole
from torchjgse.fit.penalties.pilot import Pilot
from torchjgse.fit.penalties.posed import LOOSE
from torchjgse.fit.settings import Settings
from torchjgse.solvers.result import Result


class _StrictPilot(Pilot):
    """Lets in about the edges that pay for themselves in extended BIC.

    The usual pilot has many that do not, whose number would swamp a comparison of two models.
    """

    @cached
    def errors(self) -> float:
        return max(Pilot(self.posed).errors, math.sqrt(math.log(self.posed.n)))


@dataclass(eq=False)
class RoughFit:
    """The pilot of each round's rows. After the first, one solve updates the last one.

    A ``strict`` one compares models on some of the nodes, and so heeds no option on single edges.
    """

    settings: Settings
    apart: Apart | None = None
    strict: bool = False
    fit: Result | None = None
    score: float = math.inf

    def __call__(self, panel: AdjustedPanel) -> Sketch:
        settings = replace(self.settings, penalty="l1")
        settings = replace(settings, support=replace(settings.support, apart=self.apart))
        if self.strict:
            support = Support.of(Layout(panel.p, panel.lags), settings.graphs)
            settings = settings.plain(support, "l1")
        whole, given = pose_whole(panel, settings), (settings.lambda_b, settings.lambda_omega)
        if all(penalty is not None and not bool(penalty.any()) for penalty in given):
            fit = whole.fit((1.0, 1.0), self.fit, **LOOSE)  # Plain maximum likelihood.
        else:
            pilot = _StrictPilot(whole.posed) if self.strict else whole.pilot
            fit = pilot.fit if self.fit is None else pilot.reweighted(self.fit)
        self.fit = fit
        counts = criteria.tally([whole.moments], [fit])._replace(loss=0.0)
        self.score = criteria.extended_bic(counts, whole.n, criteria.slots([panel.p], panel.lags))
        B, Omega = (scipy.sparse.csr_array(m[0].cpu().numpy()) for m in (fit.B, fit.precision))
        return B, Omega

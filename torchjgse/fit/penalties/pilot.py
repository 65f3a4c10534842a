"""Fits that need no tuning, as their penalties are so many standard errors of each entry.

The gradient of the loss in an entry that is truly zero is about normal, with a spread that the last
fit gives. A penalty of z such spreads, divided by the root of the number of lagged pairs, lets a
false entry in as often as a two-sided test at z would.
"""

from dataclasses import dataclass
from statistics import NormalDist

import torch
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.layout import Layout
from torchjgse.fit.penalties.own_lags import OwnLags
from torchjgse.fit.penalties.posed import LOOSE, Posed
from torchjgse.solvers.likelihood import diagonal, outer
from torchjgse.solvers.result import Result

_LEAST_ERRORS = 1.5
"""The rough fit's penalty. It is generous, as an edge that it misses is hard to win back."""

_PAIRS_PER_FALSE_EDGE = 6
"""The rough penalty rises until chance gives a node at most one edge for so many lagged pairs.
With more, the false edges would explain much of its noise."""

_FEW_FALSE_EDGES = 10
"""Where predictors outnumber the pairs that allowance shrinks further, but not below this."""

_FIRST_DIRECTED_EXTRA = 2.5
"""Standard errors on top, in the first pass over B. Its noise variances are the series' own, and
only the clear drives are needed to correct them."""

_SECOND_DIRECTED_EXTRA = 1.0
"""In the second pass. Omega is still diagonal, so correlated noise makes false drives likelier."""

_DIRECTED_OMEGA_ERRORS = 2.0
"""On Omega's diagonal in both passes. It applies only where B could fit a node exactly."""

_PILOT_EXTRA = 0.5
"""Standard errors on top in the pilot, since its weights relieve every entry of the rough fit."""

_PILOT_KNEE = 2.0
"""The pilot halves the penalty of an entry that lay this many standard errors from zero: the
false entries of the rough fit mostly lie below that, and the true ones above."""

_LARGE, _ROUGH = 200, 1e-2
"""From so many nodes on these fits take much of the time, and stop at this tolerance. That is a
tenth or so of their penalties, and they only give weights and starts."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """The untuned fits of a problem, each computed on first use from the one before. A `Guide`.

    Attributes
    ----------
    empty, directed, rough, fit : Result
        No edge; B alone; a generous l1 fit; and the pilot proper.
    """

    posed: Posed

    @cached
    def empty(self) -> Result:
        """The fit with no edge."""
        nothing = self.posed.without_transitions()
        forbidden = torch.full_like(nothing.base_omega, torch.inf)
        return self.posed.solve(nothing.base_b, forbidden, None, **LOOSE)

    @cached
    def directed(self) -> Result:
        """A sparse fit of B alone, from which every other fit starts.

        The objective is not convex. If Omega goes first, it takes the correlation that persistent
        series inherit from their past, and B may never win it back. The penalties depend on the
        noise variances, so a second pass uses those of the first.
        """
        alone, fit = self.posed.without_dependences(), self.empty
        for extra in (_FIRST_DIRECTED_EXTRA, _SECOND_DIRECTED_EXTRA):
            fit = self._solve(alone, fit, (self.errors + extra, _DIRECTED_OMEGA_ERRORS), None)
        return fit

    @cached
    def rough(self) -> Result:
        """A generous l1 fit."""
        return self._solve(self.posed, self.directed, (self.errors, self.errors), None)

    @cached
    def fit(self) -> Result:
        """The rough fit with most of its shrinkage and many of its false edges taken out."""
        return self.reweighted(self.rough)

    @property
    def own_entries(self) -> Tensor:
        return self.own.entries

    @property
    def lags(self) -> Tensor:
        layout, like = Layout.of(self.posed.base_b), self.posed.base_b
        return layout.lag(torch.arange(layout.size, device=like.device))[:, None].to(like.dtype)

    def adaptive(self, knee: float, directed: bool = False) -> tuple[Tensor, Tensor]:
        return self.relieved(self.directed if directed else self.fit, knee)

    @cached
    def own(self) -> OwnLags:
        """Each node's autoregression."""
        return OwnLags(self.posed)

    @cached
    def errors(self) -> float:
        """The rough fit's penalty, in standard errors.

        Where predictors outnumber the pairs, each false edge lowers the noise, and with it the
        penalty on the next, until the fit interpolates. So fewer are allowed there.
        """
        n, predictors = self.posed.n, self.posed.base_b.shape[-2]
        allowed = n / _PAIRS_PER_FALSE_EDGE
        allowed = min(allowed, max(allowed * (n / predictors) ** 0.5, _FEW_FALSE_EDGES))
        return max(_LEAST_ERRORS, NormalDist().inv_cdf(1 - min(allowed / predictors, 0.5) / 2))

    def reweighted(self, last: Result, mask: Tensor | None = None) -> Result:
        """Take the pilot's last step from any fit, with no edge outside ``mask``."""
        posed, errors = self.posed, self.errors + _PILOT_EXTRA
        posed = posed if mask is None else posed.within(mask)
        return self._solve(posed, last, (errors, errors), _PILOT_KNEE)

    def spreads(self, fit: Result) -> tuple[Tensor, Tensor]:
        """Return the standard deviation, per row, of the gradient in each entry of B and Omega."""
        deviation = diagonal(fit.covariance).sqrt()
        return self._spread_b(fit), outer(deviation, deviation)

    def relieved(self, fit: Result, knee: float | None) -> tuple[Tensor, Tensor]:
        """Weight each entry by the spread of its gradient, so that one level suits all nodes.

        With a ``knee``, an entry that ``fit`` puts z standard errors from zero is further divided
        by ``1 + z / knee``.
        """
        weight_b, weight_omega = self.spreads(fit)
        if knee is None:
            return weight_b, weight_omega
        z_b, z_omega = self._in_errors(fit)
        return weight_b / (1 + z_b / knee), weight_omega / (1 + z_omega / knee)

    def _spread_b(self, fit: Result) -> Tensor:
        return outer(diagonal(self.posed.moments.xx).sqrt(), diagonal(fit.precision).sqrt())

    def _in_errors(self, fit: Result) -> tuple[Tensor, Tensor]:
        """Return roughly how many standard errors each entry of B and of Omega is from zero."""
        root, scale = diagonal(fit.precision).sqrt(), self.posed.n**0.5
        effects = (fit.B * self._spread_b(fit), fit.precision / outer(root, root))
        return scale * effects[0].abs(), scale * effects[1].abs()

    def _solve(
        self, posed: Posed, last: Result, errors: tuple[float, float], knee: float | None
    ) -> Result:
        bases = (posed.base_b, posed.base_omega)
        lambda_b, lambda_omega = (
            (weight * count / posed.n**0.5).where(base.isfinite(), torch.inf)
            for weight, count, base in zip(self.relieved(last, knee), errors, bases, strict=True)
        )
        limits = LOOSE | {"tol": _ROUGH} if posed.moments.p >= _LARGE else LOOSE
        return posed.solve(lambda_b, lambda_omega, last, **limits)

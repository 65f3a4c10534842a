"""Shapes that spare a node's own lags, and fit B equation by equation before they fit Omega.

A joint fit weights the errors by Omega. That is efficient where the true B is sparse. Where it is
not, the fit gives up forecasts of what the nodes share, which weighs little, to forecast their
differences. And where some noise nearly follows from the rest, it takes hundreds of rounds.
"""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.fit.penalties.pilot import Pilot
from torchjgse.fit.penalties.posed import NOISE_FLOOR, Posed
from torchjgse.fit.penalties.shape import ADAPTIVE_KNEE, Guide, Penalties, Shape
from torchjgse.solvers.joint import solve_joint, without_padding
from torchjgse.solvers.likelihood import diagonal, identity_like, outer, residual_moments
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.result import Result, Status
from torchjgse.solvers.solve import solve

_LATER_OWN_LAGS = 0.5
"""A node's own later lags are likelier than a stranger's, but few nodes need them all."""

_RIDGE = 3.0
"""At a level of one standard error, the prior expects all the other nodes' first lags together to
explain a third of a node's variance. The usual levels are higher, and expect less."""


@dataclass(frozen=True)
class Equationwise(Shape):
    """B with the noise taken as independent, then the graphical lasso of its residuals.

    A damped shape keeps only a ``share`` of that B, and takes the rest from the autoregressions.
    It has the same drives, and risks less where they change while the nodes' own pasts hold.
    """

    share: float = 1.0
    joint = False

    def start(self, pilot: Pilot) -> Result:
        return pilot.empty

    def gradients(self, pilot: Pilot) -> Penalties:
        moments, own = pilot.posed.moments, pilot.own
        of_b = (moments.xx @ own.B - moments.xy) * ~own.entries / self.noise(pilot)[..., None, :]
        deviation = diagonal(moments.yy).sqrt()  # Their products bound S, whatever B turns out.
        return of_b, outer(deviation, deviation) * (1 - identity_like(moments.yy))

    def noise(self, pilot: Pilot) -> Tensor:
        """Return the variances that put the equations on one scale."""
        return pilot.own.noise

    def transitions(
        self, pilot: Pilot, lambda_b: Tensor, B: Tensor, **options: Any
    ) -> tuple[Tensor, Tensor]:
        """Return B and its status, from the start ``B``."""
        fit = self._lasso(pilot, pilot.posed.moments, lambda_b, B, **options)
        return fit.B, fit.status

    def solve(
        self, posed: Posed, pilot: Pilot, penalties: Penalties, start: Result | None, **options: Any
    ) -> Result:
        moments, options["backend"] = posed.moments, posed.backend
        first = pilot.own.B if start is None else pilot.own.B.lerp(start.B, 1 / self.share)
        B, status = self.transitions(pilot, penalties[0], first, **options | {"callback": None})
        B = pilot.own.B.lerp(B, self.share)
        S = residual_moments(moments.xx, moments.xy, moments.yy, B)[1]
        # Rounding can leave a node that is fitted exactly with a variance below zero.
        S = S + torch.diag_embed((NOISE_FLOOR * diagonal(moments.yy) - diagonal(S)).clamp(min=0))
        penalty = posed.with_diagonal(*penalties).masked_fill(torch.diag_embed(~moments.real), 0)
        point = None if start is None else (S[..., :0, :], start.precision, start.covariance)
        fit = solve(Problem.of_covariance(S, penalty), point, **options)
        return replace(without_padding(fit, moments, 1.0), B=B, status=fit.status.maximum(status))

    def _lasso(
        self, pilot: Pilot, moments: Moments, lambda_b: Tensor, B: Tensor, **options: Any
    ) -> Result:
        covariance = torch.diag_embed(self.noise(pilot))
        point = B, torch.diag_embed(1 / self.noise(pilot)), covariance
        unused = torch.zeros_like(covariance)
        return solve_joint(moments, lambda_b, unused, point, fit_omega=False, **options)


class Own(Equationwise):
    """A mildly adaptive penalty, with none on a node's own first lag."""

    usual_errors = (4.0, 5.0)

    knee = 4.0
    """Only a drive this many standard errors from zero has its penalty halved. Real drives change
    over time, and forecast better if they stay somewhat shrunk."""

    def noise(self, pilot: Pilot) -> Tensor:
        return diagonal(pilot.directed.covariance)

    def weights(self, guide: Guide) -> Penalties:
        factor = (_LATER_OWN_LAGS * (guide.lags > 1)).where(guide.own_entries, guide.lags**0.25)
        of_b = guide.adaptive(self.knee, directed=True)[0]
        return of_b * factor, guide.adaptive(ADAPTIVE_KNEE)[1]


class Minnesota(Equationwise):
    """Ridge on own lags, as in `OwnLags`, and an elastic net on others' that grows with the lag.

    Real series have many weak drives, which l1 alone picks among and a ridge adds up.
    """

    usual_errors = (1.5, 2.2)

    @property
    def needs_blocks(self) -> bool:
        return True

    def weights(self, guide: Guide) -> Penalties:
        assert isinstance(guide, Pilot)
        deviation = self.noise(guide).sqrt()
        return self._weight(guide) * ~guide.own_entries, outer(deviation, deviation)

    def transitions(
        self, pilot: Pilot, lambda_b: Tensor, B: Tensor, **options: Any
    ) -> tuple[Tensor, Tensor]:
        """Alternate between the two kinds, as the solver has one ridge for all equations."""
        moments, own = pilot.posed.moments, pilot.own
        lambda_b = lambda_b.masked_fill(own.entries, torch.inf)
        ridged = moments.xx + torch.diag_embed(self._ridge(pilot, lambda_b))
        unit = outer(diagonal(moments.xx).sqrt(), self.noise(pilot).rsqrt())
        mine, others = B * own.entries, B * ~own.entries
        for _ in range(options["max_iter"]):
            rest = replace(moments, xx=ridged, xy=moments.xy - moments.xx @ mine)
            fit = self._lasso(pilot, rest, lambda_b, others, **options)
            old, others = mine, fit.B
            mine = own.regress(moments.xy - moments.xx @ others)
            moving = (((mine - old) * unit).abs().amax((-2, -1)) > options["tol"]) & fit.converged
            if not bool(moving.any()):
                break
        return mine + others, fit.status.masked_fill(moving, int(Status.MAX_ITER))

    def _weight(self, pilot: Pilot) -> Tensor:
        spread = outer(diagonal(pilot.posed.moments.xx).sqrt(), self.noise(pilot).rsqrt())
        return spread * pilot.lags**0.25

    def _ridge(self, pilot: Pilot, lambda_b: Tensor) -> Tensor:
        """Return each predictor's ridge, which grows with the square of its mean level."""
        moments, levels = pilot.posed.moments, lambda_b / self._weight(pilot)
        level = levels.where(levels.isfinite(), torch.nan).nanmean(-1).nan_to_num(0)
        nodes = moments.real.sum(-1, keepdim=True)
        return _RIDGE * nodes * level**2 * pilot.lags[:, 0] * diagonal(moments.xx)

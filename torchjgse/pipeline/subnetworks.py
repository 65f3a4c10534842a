"""A batch of subnetworks, and how to fit it under each shape of penalty."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.data.blocks import gather
from torchjgse.data.moments import Moments
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.groups import squared_association
from torchjgse.solvers.joint import forbid, solve_joint
from torchjgse.solvers.likelihood import (
    diagonal,
    gaussian_loss,
    identity_like,
    outer,
    residual_moments,
)
from torchjgse.solvers.penalties import MCP, SCAD
from torchjgse.solvers.result import Result, Status

PENALTIES = ("l1", "adaptive", "scad", "mcp")

LOOSE = {"tol": 2e-3, "max_iter": 200}
"""Enough to rank candidates and to weight a later fit."""

_NOISE_FLOOR = 1e-8
"""Added to each noise variance, as a share: a node that its past fixes exactly stays finite."""

_LEAST_SLOPE = 1e-4
"""Where SCAD and MCP are flat, this much of the penalty stays, so that a solution exists."""


@dataclass(frozen=True, eq=False)
class Subnetworks:
    """Padded blocks that are solved in one call.

    ``base_b`` and ``base_omega`` are the penalties before any level or weight multiplies them: 1
    where the level is to be tuned, the user's own value where not, and ``inf`` where an edge is
    ruled out.
    """

    nodes: Tensor
    moments: Moments
    base_b: Tensor
    base_omega: Tensor
    graphs: str
    before_screening: "Subnetworks | None" = None

    @classmethod
    def pose(cls, nodes: Tensor, moments: Moments, settings: Settings) -> Self:
        """Set up the blocks ``nodes``, whose moments are ``moments``."""

        def base(given: Tensor | None, like: Tensor) -> Tensor:
            if given is None or given.ndim == 0:
                return torch.ones_like(like) * (1 if given is None else given)
            return gather(given, nodes)

        base_b, base_omega = (
            base(settings.lambda_b, moments.xy),
            base(settings.lambda_omega, moments.yy),
        )
        if settings.graphs == "dependence":
            base_b = torch.full_like(base_b, torch.inf)
        if settings.graphs == "transition":
            base_omega = _no_edges(base_omega)
        base_b, base_omega = forbid(base_b, base_omega, outer(moments.real, moments.real))
        return cls(nodes, moments, base_b, base_omega, settings.graphs)

    def screened(self, mask: Tensor) -> Self:
        """Rule out the pairs outside ``mask``. The pilot stays that of the unscreened pairs."""
        base_b, base_omega = forbid(self.base_b, self.base_omega, mask)
        return replace(self, base_b=base_b, base_omega=base_omega, before_screening=self)

    @property
    def unscreened(self) -> "Subnetworks":
        """The same blocks, with the screening undone."""
        return self.before_screening or self

    @cached
    def n(self) -> int:
        """The number of pairs."""
        return int(self.moments.n.amax())

    @cached
    def empty(self) -> Result:
        """The fit with no edge."""
        nothing = torch.full_like(self.base_omega, torch.inf)
        return self._solve(torch.full_like(self.base_b, torch.inf), nothing, None, **LOOSE)

    @cached
    def directed(self) -> Result:
        """A sparse fit of B alone, from which every other fit starts.

        The objective is not convex. If Omega goes first, it takes the correlation that persistent
        series inherit from their past, and B may never win it back. The penalties depend on the
        noise variances, so a second pass uses those of the first.
        """
        if self.before_screening:
            return self.before_screening.directed
        alone = replace(self, base_omega=_no_edges(self.base_omega))
        first = alone._standard_fit(self.empty, self._errors + 2.5, 2.0, None)
        return alone._standard_fit(first, self._errors + 1, 2.0, None)

    @cached
    def rough(self) -> Result:
        """A generous l1 fit that needs no tuning: each penalty is a few standard errors."""
        return self._standard_fit(self.directed, self._errors, self._errors, None)

    @cached
    def pilot(self) -> Result:
        """The rough fit with most of its shrinkage and many of its false edges taken out."""
        if self.before_screening:
            return self.before_screening.pilot
        return self._standard_fit(self.rough, self._errors + 0.5, self._errors + 0.5, 2.0)

    def pilot_statistics(self) -> Tensor:
        """Return for each pair the sum of its pilot entries' squares, in standard errors."""
        return squared_association(*self._in_errors(self.pilot), 0.5**0.5)

    def restricted_pilot(self, mask: Tensor) -> Result:
        """Refit the pilot with no edge outside ``mask``."""
        errors = self._errors + 0.5
        return self.screened(mask)._standard_fit(self.pilot, errors, errors, 2.0)

    def weighted(self, penalty: str) -> tuple[Tensor, Tensor]:
        """Return the per-entry penalties at level 1."""
        return self._adaptive if penalty == "adaptive" else (self.base_b, self.base_omega)

    def fit(
        self, penalty: str, levels: tuple[float, float], start: Result | None, **options: Any
    ) -> Result:
        """Fit at these levels of the penalties on B and Omega. ``options`` are those of `solve`."""
        weights = self.weighted(penalty)
        lambda_b, lambda_omega = weights[0] * levels[0], weights[1] * levels[1]
        if penalty in ("scad", "mcp"):
            return self._fit_concave(
                SCAD if penalty == "scad" else MCP, lambda_b, lambda_omega, options
            )
        if penalty == "l1" and self.graphs == "transition":
            return self._fit_lasso(lambda_b, start, options)
        if start is None:
            start = self.pilot if penalty == "adaptive" else self.directed
        return self._solve(lambda_b, lambda_omega, start, **options)

    @cached
    def _adaptive(self) -> tuple[Tensor, Tensor]:
        weight_b, weight_omega = self._weights(self.pilot, 0.5)
        return self.base_b * weight_b, self.base_omega * weight_omega

    @cached
    def _errors(self) -> float:
        """The rough fit's penalty: 1.5, or more if chance alone would give a node too many edges.

        That is n / 6, and fewer where predictors outnumber the pairs. There each false edge
        lowers the noise, and with it the penalty on the next, until the fit interpolates.
        """
        predictors = self.base_b.shape[-2]
        edges = min(self.n / 6, max(self.n / 6 * (self.n / predictors) ** 0.5, 10))
        return max(1.5, NormalDist().inv_cdf(1 - min(edges / predictors, 0.5) / 2))

    @cached
    def _wide(self) -> Tensor:
        """Per block, whether some node has enough candidate predictors to be fitted exactly."""
        return (self.base_b.isfinite().sum(-2).amax(-1) >= self.n - 1)[..., None]

    def _weights(self, fit: Result, knee: float | None) -> tuple[Tensor, Tensor]:
        """Weight each entry by the spread of its gradient, so that one level suits all nodes.

        With a ``knee``, an entry that ``fit`` puts z standard errors from zero is further divided
        by ``1 + z / knee``.
        """
        deviation = diagonal(fit.covariance).sqrt()
        weight_b, weight_omega = self._spread_b(fit), outer(deviation, deviation)
        if knee is None:
            return weight_b, weight_omega
        z_b, z_omega = self._in_errors(fit)
        return weight_b / (1 + z_b / knee), weight_omega / (1 + z_omega / knee)

    def _spread_b(self, fit: Result) -> Tensor:
        return outer(diagonal(self.moments.xx).sqrt(), diagonal(fit.precision).sqrt())

    def _in_errors(self, fit: Result) -> tuple[Tensor, Tensor]:
        """Return roughly how many standard errors each entry of B and of Omega is from zero."""
        root = diagonal(fit.precision).sqrt()
        effects = (fit.B * self._spread_b(fit), fit.precision / outer(root, root))
        return self.n**0.5 * effects[0].abs(), self.n**0.5 * effects[1].abs()

    def _standard_fit(
        self, last: Result, errors_b: float, errors_omega: float, knee: float | None
    ) -> Result:
        weight_b, weight_omega = self._weights(last, knee)
        lambda_b = (weight_b * errors_b / self.n**0.5).where(self.base_b.isfinite(), torch.inf)
        lambda_omega = (weight_omega * errors_omega / self.n**0.5).where(
            self.base_omega.isfinite(), torch.inf
        )
        return self._solve(lambda_b, lambda_omega, last, **LOOSE)

    def _solve(
        self, lambda_b: Tensor, lambda_omega: Tensor, start: Result | None, **options: Any
    ) -> Result:
        own = diagonal(lambda_omega).nan_to_num(posinf=0) * self._wide
        own = own + _NOISE_FLOOR * diagonal(self.moments.yy) * (lambda_b > 0).any(-2)
        lambda_omega = torch.diag_embed(own).where(identity_like(lambda_omega).bool(), lambda_omega)
        point = None if start is None else (start.B, start.precision, start.covariance)
        return solve_joint(self.moments, lambda_b, lambda_omega, point, **options)

    def _fit_lasso(self, lambda_b: Tensor, start: Result | None, options: dict[str, Any]) -> Result:
        """Fit the paper's sGTG: B with Omega held at the identity, then the noise variances."""
        moments = self.moments
        identity = identity_like(moments.yy).expand_as(moments.yy)
        point = (torch.zeros_like(moments.xy) if start is None else start.B, identity, identity)
        fit = solve_joint(
            moments, lambda_b, torch.zeros_like(identity), point, fit_omega=False, **options
        )
        noise = diagonal(residual_moments(moments.xx, moments.xy, moments.yy, fit.B)[1])
        noise = noise.maximum(_NOISE_FLOOR * diagonal(moments.yy))
        loss = gaussian_loss(moments.real.sum(-1), -noise.log().sum(-1))
        return replace(
            fit,
            precision=torch.diag_embed(1 / noise),
            covariance=torch.diag_embed(noise),
            loss=loss,
        )

    def _fit_concave(
        self,
        shape: type[SCAD | MCP],
        lambda_b: Tensor,
        lambda_omega: Tensor,
        options: dict[str, Any],
    ) -> Result:
        """Replace the penalty by its tangent, from the pilot on, until the tangent stays put."""
        edge = 1 - identity_like(lambda_omega)

        def tangent(fit: Result) -> list[Tensor]:
            pairs = ((fit.B.abs(), lambda_b), (fit.precision.abs() * edge, lambda_omega))
            return [shape.slope(size, level).maximum(_LEAST_SLOPE * level) for size, level in pairs]

        fit = self.pilot
        slopes = tangent(fit)
        for _ in range(options["max_iter"]):
            fit = self._solve(slopes[0], slopes[1], fit, **options)
            old, slopes = slopes, tangent(fit)
            moves = [
                (a - b).nan_to_num(0).abs().amax((-2, -1)) for a, b in zip(old, slopes, strict=True)
            ]
            moving = (torch.maximum(*moves) > options["tol"]) & fit.converged
            if not bool(moving.any()):
                break
        return replace(fit, status=fit.status.masked_fill(moving, int(Status.MAX_ITER)))


def _no_edges(lambda_omega: Tensor) -> Tensor:
    return lambda_omega.where(identity_like(lambda_omega).bool(), torch.inf)

"""The shapes of penalty that fit B and Omega together, and the table of all shapes by name."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchjgse.fit.penalties.equationwise import Minnesota, Own
from torchjgse.fit.penalties.pilot import Pilot
from torchjgse.fit.penalties.posed import NOISE_FLOOR, Posed
from torchjgse.fit.penalties.shape import ADAPTIVE_KNEE, Guide, Penalties, Shape
from torchjgse.penalty_names import SHARES, STEADY
from torchjgse.solvers.joint import solve_joint
from torchjgse.solvers.likelihood import diagonal, gaussian_loss, identity_like, residual_moments
from torchjgse.solvers.penalties import MCP, SCAD
from torchjgse.solvers.result import Result, Status

_LEAST_SLOPE = 1e-4
"""Where SCAD and MCP are flat, this much of the penalty stays, so that a solution exists."""


class L1(Shape):
    """The same penalty on every entry, in the units of the series."""

    def units(self, pilot: Pilot) -> tuple[float, float]:
        b, omega = (float(spread.median()) for spread in pilot.spreads(pilot.directed))
        return b, omega


class Adaptive(Shape):
    """l1 that is lighter on the entries that the pilot found."""

    usual_errors = (10.0, 5.0)

    def weights(self, guide: Guide) -> Penalties:
        return guide.adaptive(ADAPTIVE_KNEE)

    def start(self, pilot: Pilot) -> Result:
        return pilot.fit


class Lasso(L1):
    """l1 on B alone, the paper's sGTG: with Omega held at the identity, then the variances."""

    def gradients(self, pilot: Pilot) -> Penalties:
        return pilot.posed.moments.xy, super().gradients(pilot)[1]

    def solve(
        self, posed: Posed, pilot: Pilot, penalties: Penalties, start: Result | None, **options: Any
    ) -> Result:
        moments, options["backend"] = posed.moments, posed.backend
        identity = identity_like(moments.yy).expand_as(moments.yy)
        point = (torch.zeros_like(moments.xy) if start is None else start.B, identity, identity)
        fit = solve_joint(
            moments, penalties[0], torch.zeros_like(identity), point, fit_omega=False, **options
        )
        noise = diagonal(residual_moments(moments.xx, moments.xy, moments.yy, fit.B)[1])
        noise = noise.maximum(NOISE_FLOOR * diagonal(moments.yy))
        return replace(
            fit,
            precision=torch.diag_embed(1 / noise),
            covariance=torch.diag_embed(noise),
            loss=gaussian_loss(moments.real.sum(-1), -noise.log().sum(-1)),
        )


@dataclass(frozen=True)
class Concave(L1):
    """A penalty that flattens out. It is replaced by its tangent until the tangent stays put."""

    rule: type[SCAD | MCP]

    def start(self, pilot: Pilot) -> Result:
        return pilot.fit

    def slope(self, size: Tensor, penalty: Tensor) -> Tensor:
        return self.rule.slope(size, penalty).maximum(_LEAST_SLOPE * penalty)

    def solve(
        self, posed: Posed, pilot: Pilot, penalties: Penalties, start: Result | None, **options: Any
    ) -> Result:
        fit = self.start(pilot)  # A neighbour's fit would lead to that neighbour's local minimum.
        slopes = self.tangent(fit, penalties)
        for _ in range(options["max_iter"]):
            fit = posed.solve(*slopes, fit, **options)
            old, slopes = slopes, self.tangent(fit, penalties)
            moves = [
                (a - b).nan_to_num(0).abs().amax((-2, -1)) for a, b in zip(old, slopes, strict=True)
            ]
            moving = (torch.maximum(*moves) > options["tol"]) & fit.converged
            if not bool(moving.any()):
                break
        return replace(fit, status=fit.status.masked_fill(moving, int(Status.MAX_ITER)))


PENALTIES: dict[str, Shape] = {
    "l1": L1(),
    "adaptive": Adaptive(),
    "scad": Concave(SCAD),
    "mcp": Concave(MCP),
    "own": Own(),
    "minnesota": Minnesota(),
    "own-eased": Own(SHARES["own-eased"]),
    "own-damped": Own(SHARES["own-damped"]),
    "minnesota-damped": Minnesota(SHARES["minnesota-damped"]),
}


def shape_of(penalty: str, graphs: str = "joint") -> Shape:
    """Return the shape that these two options ask for."""
    name = penalty.removesuffix(STEADY)
    return Lasso() if (name, graphs) == ("l1", "transition") else PENALTIES[name]

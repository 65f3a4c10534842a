"""What a shape of penalty is: how it weights the entries, and how a fit under it is solved."""

from typing import Any, ClassVar

from torch import Tensor

from torchjgse.pipeline.penalties.pilot import Pilot
from torchjgse.pipeline.penalties.posed import Posed
from torchjgse.solvers.likelihood import identity_like, transition_gradient
from torchjgse.solvers.result import Result

Penalties = tuple[Tensor, Tensor]
"""On each entry of B and of Omega."""


class Shape:
    """The same l1 penalty on every entry, unless a subclass says otherwise."""

    joint: ClassVar[bool] = True
    """Whether B depends on Omega, so that the two levels must be searched together."""

    usual_errors: ClassVar[tuple[float, float]] = (2.2, 2.2)
    """Where a search starts, in standard errors: amid the best levels of many simulations."""

    def weighted(self, posed: Posed, pilot: Pilot) -> Penalties:
        """Return the penalties at level 1."""
        return posed.base_b, posed.base_omega

    def units(self, pilot: Pilot) -> tuple[float, float]:
        """Return the levels that are one standard error, times the root of the lagged pairs."""
        return 1.0, 1.0

    def pulls(self, pilot: Pilot) -> Penalties:
        """Return the gradients that the penalties must match to leave the fit with no edge."""
        moments = pilot.posed.moments
        pull_b = transition_gradient(moments.xy, pilot.empty.precision)
        return pull_b, moments.yy * (1 - identity_like(moments.yy))

    def start(self, pilot: Pilot) -> Result:
        """Return where a fresh fit starts."""
        return pilot.directed

    def solve(
        self, posed: Posed, pilot: Pilot, penalties: Penalties, start: Result | None, **options: Any
    ) -> Result:
        """Fit from ``start``, or afresh. ``options`` are those of `solve`."""
        return posed.solve(*penalties, start or self.start(pilot), **options)

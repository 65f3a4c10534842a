"""What a shape of penalty is: how it weights the entries, and how a fit under it is solved."""

from typing import Any, ClassVar, Protocol

from torch import Tensor

from torchjgse.fit.penalties.pilot import Pilot
from torchjgse.fit.penalties.posed import Posed
from torchjgse.solvers.likelihood import identity_like, transition_gradient
from torchjgse.solvers.result import Result

ADAPTIVE_KNEE = 0.5
"""The adaptive penalty halves at so many standard errors. The pilot has few false entries."""

Penalties = tuple[Tensor, Tensor]
"""On each entry of B and of Omega: of dense blocks, or of lists."""


class Guide(Protocol):
    """A first fit that says how to weight the entries: the `Pilot` of dense blocks, or of lists."""

    @property
    def own_entries(self) -> Tensor:
        """Which entries of B are a node's own lags."""

    @property
    def lags(self) -> Tensor:
        """The lag of each entry of B."""

    def adaptive(self, knee: float, directed: bool = False) -> Penalties:
        """Return the spread of each gradient, halved for an entry ``knee`` errors from zero.

        ``directed`` asks for a fit of B alone to say how far that is.
        """


class Shape:
    """The same l1 penalty on every entry, unless a subclass says otherwise."""

    joint: ClassVar[bool] = True
    """Whether B depends on Omega, so that the two levels must be searched together."""

    share: float = 1.0
    """How much of the drives is kept. The rest of B comes from the nodes' own autoregressions."""

    usual_errors: ClassVar[tuple[float, float]] = (2.2, 2.2)
    """Where a search starts, in standard errors: amid the best levels of many simulations."""

    @property
    def needs_blocks(self) -> bool:
        """Whether it can be fitted with dense matrices only."""
        return self.share < 1

    def weights(self, guide: Guide) -> tuple[Tensor | float, Tensor | float]:
        """Return the penalties at level 1."""
        return 1.0, 1.0

    def slope(self, size: Tensor, penalty: Tensor) -> Tensor:
        """Return the l1 penalty that touches this one at entries of that size."""
        return penalty

    def tangent(self, fit: Result, penalties: Penalties) -> Penalties:
        """Return the l1 penalties that touch this one at ``fit``."""
        links = fit.precision.abs() * (1 - identity_like(fit.precision))
        return self.slope(fit.B.abs(), penalties[0]), self.slope(links, penalties[1])

    def units(self, pilot: Pilot) -> tuple[float, float]:
        """Return the levels that are one standard error, times the root of the lagged pairs."""
        return 1.0, 1.0

    def usual_levels(self, pilot: Pilot) -> tuple[float, float]:
        """Return the levels that are often about the best."""
        (b, omega), root = self.units(pilot), pilot.posed.n**0.5
        return self.usual_errors[0] * b / root, self.usual_errors[1] * omega / root

    def gradients(self, pilot: Pilot) -> Penalties:
        """Return the gradients that the penalties must match to leave the fit with no edge."""
        moments = pilot.posed.moments
        of_b = transition_gradient(moments.xy, pilot.empty.precision)
        return of_b, moments.yy * (1 - identity_like(moments.yy))

    def start(self, pilot: Pilot) -> Result:
        """Return where a fresh fit starts."""
        return pilot.directed

    def solve(
        self, posed: Posed, pilot: Pilot, penalties: Penalties, start: Result | None, **options: Any
    ) -> Result:
        """Fit from ``start``, or afresh. ``options`` are those of `solve`."""
        return posed.solve(*penalties, start or self.start(pilot), **options)

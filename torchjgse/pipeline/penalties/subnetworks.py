"""A batch of subnetworks, ready to be fitted at any level of any shape of penalty."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.data.blocks import gather
from torchjgse.data.moments import Moments
from torchjgse.penalty_names import STEADY
from torchjgse.pipeline.penalties.pilot import Pilot
from torchjgse.pipeline.penalties.posed import Posed
from torchjgse.pipeline.penalties.shape import Penalties
from torchjgse.pipeline.penalties.shapes import Concave, shape_of
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.likelihood import outer
from torchjgse.solvers.result import Callback, Result


@dataclass(frozen=True, eq=False)
class Subnetworks:
    """Padded blocks that are solved in one call. Screening narrows ``posed``, and not the pilot."""

    nodes: Tensor
    posed: Posed
    pilot: Pilot
    settings: Settings
    _weighted: dict[str, Penalties] = field(default_factory=dict, init=False, repr=False)
    _finals: dict[tuple[str, tuple[float, float]], Result] = field(
        default_factory=dict, init=False, repr=False
    )

    @classmethod
    def pose(cls, nodes: Tensor, moments: Moments, settings: Settings) -> Self:
        """Set up the blocks ``nodes``, whose moments are ``moments``."""

        def base(given: Tensor | None, like: Tensor) -> Tensor:
            if given is None or given.ndim == 0:
                return torch.ones_like(like) * (1 if given is None else given)
            return gather(given, nodes)

        bases = base(settings.lambda_b, moments.xy), base(settings.lambda_omega, moments.yy)
        posed = Posed(moments, *bases)
        if settings.apart is not None:
            posed = replace(
                posed, base_omega=bases[1].masked_fill(settings.apart(nodes), torch.inf)
            )
        if settings.graphs == "dependence":
            posed = posed.without_transitions()
        if settings.graphs == "transition":
            posed = posed.without_dependences()
        posed = posed.within(outer(moments.real, moments.real))
        return cls(nodes, posed, Pilot(posed), settings)

    @classmethod
    def whole(cls, moments: Moments, settings: Settings) -> Self:
        """Set up all the nodes as one block."""
        nodes = torch.arange(moments.p, device=moments.n.device)[None]
        return cls.pose(nodes, moments.select(nodes), settings)

    @property
    def moments(self) -> Moments:
        """Those of each block."""
        return self.posed.moments

    @property
    def n(self) -> int:
        """The number of lagged pairs."""
        return self.posed.n

    def cut(self, nodes: Tensor) -> Self:
        """Return blocks of a network that was posed `whole`."""
        moments = Moments(*(tensor[0] for tensor in vars(self.moments).values()))
        return self.pose(nodes, moments.select(nodes), self.settings)

    def screened(self, mask: Tensor) -> Self:
        """Rule out the node pairs outside ``mask``."""
        return replace(self, posed=self.posed.within(mask))

    def posed_for(self, penalty: str) -> Posed:
        """Return the problem that this shape solves: screened, unless the settings say not."""
        posed = self.posed if self._keeps_to_mask(penalty) else self.pilot.posed
        return posed.without_wanderers() if penalty.endswith(STEADY) else posed

    def weighted(self, penalty: str) -> Penalties:
        """Return the per-entry penalties at level 1."""
        if penalty not in self._weighted:
            shape = shape_of(penalty, self.settings.graphs)
            self._weighted[penalty] = shape.weighted(self.posed_for(penalty), self.pilot)
        return self._weighted[penalty]

    def fit(
        self, penalty: str, levels: tuple[float, float], start: Result | None, **options: Any
    ) -> Result:
        """Fit at these levels of the penalties on B and Omega. ``options`` are those of `solve`."""
        weights, shape = self.weighted(penalty), shape_of(penalty, self.settings.graphs)
        penalties = weights[0] * levels[0], weights[1] * levels[1]
        return shape.solve(self.posed_for(penalty), self.pilot, penalties, start, **options)

    def final(
        self, penalty: str, levels: tuple[float, float], callback: Callback | None = None
    ) -> Result:
        """Fit afresh and to full tolerance. Unless a callback is to watch, that is done once."""
        if callback is not None or (penalty, levels) not in self._finals:
            limits = {"tol": self.settings.tol, "max_iter": self.settings.max_iter}
            fit = self.fit(penalty, levels, None, **limits, callback=callback)
            self._finals[penalty, levels] = fit
        return self._finals[penalty, levels]

    def as_l1(self, penalty: str, levels: tuple[float, float]) -> tuple[Tensor, ...]:
        """Return both l1 penalties, and the B and Omega, from which `FLOG` reaches that `fit`.

        Under a shape that is not joint, `FLOG` must leave this B as it is.
        """
        weights, shape = self.weighted(penalty), shape_of(penalty, self.settings.graphs)
        penalties, start = (weights[0] * levels[0], weights[1] * levels[1]), shape.start(self.pilot)
        if isinstance(shape, Concave) or not shape.joint:
            start = self.final(penalty, levels)
        if isinstance(shape, Concave):
            penalties = shape.tangent(start, penalties)
        lambda_omega = self.posed_for(penalty).with_diagonal(*penalties)
        return penalties[0], lambda_omega, start.B, start.precision

    def _keeps_to_mask(self, penalty: str) -> bool:
        return self.settings.screens(penalty)

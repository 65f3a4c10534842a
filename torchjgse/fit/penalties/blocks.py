"""A batch of dense subnetworks, ready to be fitted at any level of the settings' penalty."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.blocks import gather
from torchjgse.data.moments import Moments
from torchjgse.data.source import Source
from torchjgse.fit.configure import require_dense_memory
from torchjgse.fit.penalties.pilot import Pilot
from torchjgse.fit.penalties.posed import Posed
from torchjgse.fit.penalties.shape import Penalties, Shape
from torchjgse.fit.penalties.shapes import Concave, shape_of
from torchjgse.fit.settings import Settings
from torchjgse.penalty_names import family
from torchjgse.solvers.likelihood import identity_like
from torchjgse.solvers.result import Callback, Result


@dataclass(frozen=True, eq=False)
class Blocks:
    """Padded blocks that are solved in one call. Screening narrows ``posed``, and not the pilot."""

    nodes: Tensor
    posed: Posed
    pilot: Pilot
    settings: Settings
    damped: bool = True
    _finals: dict[tuple[float, float], Result] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def pose(cls, nodes: Tensor, moments: Moments, settings: Settings) -> Self:
        """Set up the blocks ``nodes``, whose moments are ``moments``."""

        def base(given: Tensor | None, allowed: Tensor) -> Tensor:
            value = 1.0 if given is None else gather(given, nodes) if given.ndim else given
            return (torch.ones_like(allowed, dtype=torch.float64) * value).where(allowed, torch.inf)

        of_b, of_omega = settings.support.masks(nodes)
        of_omega = of_omega | identity_like(of_omega)
        bases = base(settings.lambda_b, of_b), base(settings.lambda_omega, of_omega)
        posed = Posed(moments, *bases, settings.backend)
        return cls(nodes, posed, Pilot(posed), settings)

    @property
    def moments(self) -> Moments:
        """Those of each block."""
        return self.posed.moments

    @property
    def n(self) -> int:
        """The number of lagged pairs."""
        return self.posed.n

    @cached
    def shape(self) -> Shape:
        """That of the penalty."""
        penalty = self.settings.penalty
        return shape_of(penalty if self.damped else family(penalty), self.settings.graphs)

    @cached
    def weighted(self) -> Penalties:
        """The per-entry penalties at level 1. A weight of zero frees no edge that is ruled out."""
        bases = self.posed.base_b, self.posed.base_omega
        pairs = zip(bases, self.shape.weights(self.pilot), strict=True)
        b, omega = ((base * weight).where(base.isfinite(), torch.inf) for base, weight in pairs)
        return b, omega

    def cut(self, nodes: Tensor) -> Self:
        """Return blocks of a network that was posed whole."""
        moments = Moments(*(tensor[0] for tensor in vars(self.moments).values()))
        return self.pose(nodes, moments.select(nodes), self.settings)

    def screened(self, mask: Tensor) -> Self:
        """Rule out the node pairs outside ``mask``."""
        return replace(self, posed=self.posed.within(mask))

    def fit(self, levels: tuple[float, float], start: Result | None, **options: Any) -> Result:
        """Fit at these levels of the penalties on B and Omega. ``options`` are those of `solve`."""
        penalties = self.weighted[0] * levels[0], self.weighted[1] * levels[1]
        return self.shape.solve(self.posed, self.pilot, penalties, start, **options)

    def final(self, levels: tuple[float, float], callback: Callback | None = None) -> Result:
        """Fit afresh and to full tolerance. Unless a callback is to watch, that is done once."""
        if callback is not None or levels not in self._finals:
            limits = {"tol": self.settings.tol, "max_iter": self.settings.max_iter}
            self._finals[levels] = self.fit(levels, None, **limits, callback=callback)
        return self._finals[levels]

    def as_l1(self, levels: tuple[float, float]) -> tuple[Tensor, ...]:
        """Return both l1 penalties, and the B and Omega, from which `FLOG` reaches that `fit`.

        Under a shape that is not joint, `FLOG` must leave this B as it is.
        """
        shape, penalties = self.shape, (self.weighted[0] * levels[0], self.weighted[1] * levels[1])
        settled = isinstance(shape, Concave) or not shape.joint
        start = self.final(levels) if settled else shape.start(self.pilot)
        penalties = shape.tangent(start, penalties)
        return penalties[0], self.posed.with_diagonal(*penalties), start.B, start.precision


def pose_whole(source: Source, settings: Settings) -> Blocks:
    """Pose all the nodes as one block, on all the lagged pairs."""
    require_dense_memory(source.p, source.lags, source.device)
    nodes = torch.arange(source.p, device=source.device)[None]
    moments = source.read([nodes])[0]
    moments.refuse_constants(source.labels.tolist())
    return Blocks.pose(nodes, moments, settings)

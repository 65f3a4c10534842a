"""The parameters of a module as one `Point`, whether it is one network or several blocks."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchjgse.model import BlockGraphVAR, JointGraphVAR
from torchjgse.model.definite import accept
from torchjgse.optim.losses import Point
from torchjgse.solvers.likelihood import diagonal, is_definite, symmetrize


def parameters_of(model: Any, optimizer: str) -> list[Tensor]:
    """Return B, Omega and the intercept of each network in ``model``, or say why there are none."""
    networks = list(model.blocks) if isinstance(model, BlockGraphVAR) else [model]
    if not all(isinstance(network, JointGraphVAR) for network in networks):
        raise TypeError(
            f"{optimizer} takes the JointGraphVAR itself, or a BlockGraphVAR, got "
            f"{type(model).__name__}; pass that part of the network, and give any other "
            "parameters to another optimizer."
        )
    parameters = [getattr(network, name) for network in networks for name in Point._fields]
    if not all(isinstance(parameter, nn.Parameter) for parameter in parameters):
        raise ValueError(
            f"{optimizer} thresholds B and Omega themselves, so they cannot be parametrised; "
            "call torch.nn.utils.parametrize.remove_parametrizations first."
        )
    return parameters


class Packing:
    """Maps between the networks of a module and the one point that a line search moves.

    The point of a single network holds its matrices. That of several blocks holds their entries
    end to end, so that it needs no padding and no p-by-p matrix.
    """

    def __init__(self, networks: list[Point]) -> None:
        self.networks = networks

    @classmethod
    def of(cls, parameters: Sequence[Tensor]) -> Self:
        """Group what `parameters_of` returned."""
        size = len(Point._fields)
        return cls([Point(*parameters[at : at + size]) for at in range(0, len(parameters), size)])

    @property
    def parameters(self) -> list[Tensor]:
        """The parameters of all networks, in the order of `parameters_of`."""
        return [parameter for network in self.networks for parameter in network]

    def join(self, points: Sequence[Point]) -> Point:
        """Make one point from a point for each network."""
        if len(self.networks) == 1:
            return points[0]
        return Point(
            *(torch.cat([v.flatten() for v in same]) for same in zip(*points, strict=True))
        )

    def split(self, point: Point) -> list[Point]:
        """Undo `join`."""
        if len(self.networks) == 1:
            return [point]

        def pieces(entries: Tensor, like: Sequence[Tensor]) -> list[Tensor]:
            cut = entries.split([parameter.numel() for parameter in like])
            return [piece.view_as(parameter) for piece, parameter in zip(cut, like, strict=True)]

        fields = map(pieces, point, zip(*self.networks, strict=True))
        return [Point(*values) for values in zip(*fields, strict=True)]

    def gather(self, values: Sequence[Tensor | None]) -> Point:
        """Make a point, with Omega symmetric, from a value for each parameter. None is zero."""
        filled = [
            torch.zeros_like(parameter) if value is None else value
            for parameter, value in zip(self.parameters, values, strict=True)
        ]
        points = Packing.of(filled).networks
        return self.join([point._replace(Omega=symmetrize(point.Omega)) for point in points])

    def write(self, point: Point) -> None:
        """Copy a point into the parameters."""
        for network, values in zip(self.networks, self.split(point), strict=True):
            for parameter, value in zip(network, values, strict=True):
                parameter.copy_(value)
            accept(network.Omega)

    def is_definite(self, point: Point) -> Tensor:
        """Return, for each item of a batch, whether Omega is positive definite in every block."""
        return torch.stack([is_definite(part.Omega) for part in self.split(point)]).all(0)

    def precisions(self, point: Point) -> Tensor:
        """Return Omega's diagonal, over all blocks."""
        return torch.cat([diagonal(part.Omega) for part in self.split(point)], -1)

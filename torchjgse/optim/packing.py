"""The parameters of a module as one `Point`, whether it is one network or several blocks."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor, nn

from torchjgse.model import BlockGraphVAR, SparseGraphVAR, edges
from torchjgse.model.definite import accept
from torchjgse.model.dense import DenseGraphVAR
from torchjgse.optim.losses import Point
from torchjgse.solvers.likelihood import diagonal, is_definite, symmetrize
from torchjgse.solvers.solve import shrink_to_definite

_SHRINK = 0.9
"""The factor on the links of an indefinite sparse Omega, applied until it is definite."""


def parameters_of(model: Any, optimizer: str) -> list[Tensor]:
    """Return B, Omega and the intercept of each network in ``model``, or say why there are none.

    The logarithm of any degrees of freedom comes last.
    """
    parameters: list[Any]
    networks: list[Any] = list(model.blocks) if isinstance(model, BlockGraphVAR) else [model]
    if isinstance(model, SparseGraphVAR):
        parameters = [model.transitions, model.dependences, model.offsets]
    elif all(isinstance(network, DenseGraphVAR) for network in networks):
        parameters = [getattr(network, name) for network in networks for name in Point._fields]
        parameters += [network.log_degrees for network in networks if network.tails]
        if isinstance(model, BlockGraphVAR) and any(network.tails for network in networks):
            raise ValueError("With tails=True, make an optimizer for each of model.blocks.")
    else:
        raise TypeError(
            f"{optimizer} takes the JointGraphVAR itself, or another module of torchjgse, got "
            f"{type(model).__name__}; pass that part of the network, and give any other "
            "parameters to another optimizer."
        )
    if not all(isinstance(parameter, nn.Parameter) for parameter in parameters):
        raise ValueError(
            f"{optimizer} thresholds B and Omega themselves, so they cannot be parametrised; "
            "call torch.nn.utils.parametrize.remove_parametrizations first."
        )
    return parameters


class Packing:
    """Maps between the networks of a module and the one point that a line search moves.

    The point of a single network holds its matrices. That of several blocks holds their entries
    end to end, so that it needs no padding and no p-by-p matrix. Any ``log_degrees`` follow the
    entries of the intercept, as they too are free of penalties and constraints.
    """

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.parameters, self.networks = list(parameters), _points(parameters)
        self.log_degrees = parameters[-1] if len(parameters) % len(Point._fields) else None

    @property
    def p(self) -> int:
        """The nodes of the first network."""
        return self.networks[0].intercept.shape[-1]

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
        points = [point._replace(Omega=self._symmetric(point.Omega)) for point in _points(filled)]
        if self.log_degrees is None:
            return self.join(points)
        free = [points[0].intercept.flatten(self.log_degrees.ndim), filled[-1][..., None]]
        return points[0]._replace(intercept=torch.cat(free, -1))

    def write(self, point: Point) -> None:
        """Copy a point into the parameters."""
        if self.log_degrees is not None:
            self.log_degrees.copy_(point.intercept[..., -1])
            intercept = point.intercept[..., :-1].reshape_as(self.networks[0].intercept)
            point = point._replace(intercept=intercept)
        for network, values in zip(self.networks, self.split(point), strict=True):
            for parameter, value in zip(network, values, strict=True):
                parameter.copy_(value)
            accept(network.Omega)

    def is_definite(self, point: Point) -> Tensor:
        """Return, for each item of a batch, whether Omega is positive definite in every block."""
        return reduce(torch.logical_and, (is_definite(part.Omega) for part in self.split(point)))

    def made_definite(self, Omega: Tensor) -> Tensor:
        """Return one network's Omega, with its links shrunk if it is not positive definite."""
        return shrink_to_definite(Omega)

    def precisions(self, point: Point) -> Tensor:
        """Return Omega's diagonal, over all blocks."""
        return torch.cat([diagonal(part.Omega) for part in self.split(point)], -1)

    def _symmetric(self, Omega: Tensor) -> Tensor:
        return symmetrize(Omega)


class EdgePacking(Packing):
    """That of a `SparseGraphVAR`, whose point holds the entries at its two indices."""

    def __init__(self, parameters: Sequence[Tensor], drives: Tensor, links: Tensor) -> None:
        super().__init__(parameters)
        self.drives, self.links = drives.to(parameters[0].device), links.to(parameters[0].device)

    def is_definite(self, point: Point) -> Tensor:
        return edges.is_definite(self.links, self.p, point.Omega)

    def made_definite(self, Omega: Tensor) -> Tensor:
        own = self.links[0] == self.links[1]
        while not bool(edges.is_definite(self.links, self.p, Omega)):
            Omega = Omega.where(own, _SHRINK * Omega)
        return Omega

    def precisions(self, point: Point) -> Tensor:
        return edges.diagonal_of(self.links, point.Omega, self.p)

    def _symmetric(self, Omega: Tensor) -> Tensor:
        return Omega


def _points(values: Sequence[Tensor]) -> list[Point]:
    size = len(Point._fields)
    return [Point(*values[at : at + size]) for at in range(0, len(values) - size + 1, size)]

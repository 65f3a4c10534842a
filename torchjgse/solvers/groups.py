"""Pairs of nodes as groups of entries: their strengths, and which of them to keep."""

import math
from functools import cached_property

import torch
from torch import Tensor

from torchjgse.data.layout import by_lag, every_lag
from torchjgse.solvers.likelihood import diagonal


def squared_association(B: Tensor, Omega: Tensor, phi: float) -> Tensor:
    """Return the squares of the JAG, ``b_ij^2 + b_ji^2 + 2 phi^2 omega_ij^2``, over all lags."""
    directed = B.square() if B.shape[-2] == B.shape[-1] else by_lag(B.square()).sum(-3)
    directed = torch.addcmul(directed, Omega, Omega, value=phi**2)
    diagonal(directed).zero_()
    return directed + directed.mT


def association(B: Tensor, Omega: Tensor, phi: float) -> Tensor:
    """Return the JAG. Its gradient is zero, not NaN, at pairs without an edge."""
    return _roots(squared_association(B, Omega, phi))


def drive_lengths(B: Tensor) -> Tensor:
    """Return the length of all the entries of B from each source to each target."""
    return _roots(by_lag(B.square()).sum(-3))


def drive_length_of_entries(B: Tensor) -> Tensor:
    """Return at each entry of B its `drive_lengths`, which take no gradient here."""
    return every_lag(by_lag(B.square()).sum(-3).sqrt_(), B)


def _roots(squares: Tensor) -> Tensor:
    return squares.where(squares > 0, 1).sqrt().where(squares > 0, 0)


def linked(B: Tensor, Omega: Tensor) -> Tensor:
    """Return whether each pair has an edge in either graph. The diagonal is true."""
    directed = by_lag(B != 0).any(-3)
    return directed | directed.mT | (Omega != 0)


def pair_budget(q: float, p: int) -> int:
    """Return ``floor(q p (p - 1) / 2)``, as it would be without rounding in ``q``."""
    return math.floor(round(q * (p * (p - 1) // 2), 7))


class Groups:
    """A split of the node pairs into groups. Vectors here have one entry per group.

    ``labels`` is a symmetric ``(p, p)`` matrix of integers: pairs with the same label form a group,
    and a pair with a negative label is alone. Without labels, every pair is alone.
    """

    def __init__(self, p: int, device: torch.device, labels: Tensor | None = None) -> None:
        self.p, self.device = p, device
        self.member: Tensor | None = None
        if labels is not None:
            own = labels.to(device).flatten()[self.upper]
            own = own.where(own >= 0, -1 - self.upper)
            _, self.member, self.sizes = own.unique(return_inverse=True, return_counts=True)

    @cached_property
    def upper(self) -> Tensor:
        """Each pair's place in a flattened matrix."""
        rows, columns = torch.triu_indices(self.p, self.p, 1, device=self.device)
        return rows * self.p + columns

    @cached_property
    def pair_of(self) -> Tensor:
        """The pair at each place in a flattened matrix."""
        number = torch.arange(len(self.upper), device=self.device, dtype=torch.int32)
        pair_of = number.new_zeros(self.p**2)
        pair_of[self.upper] = pair_of[self.upper % self.p * self.p + self.upper // self.p] = number
        return pair_of

    def squared_norms(self, B: Tensor, Omega: Tensor, phi: float) -> Tensor:
        """Return each group's squared length in ``[B, phi Omega]``."""
        pairs = self._pair_squares(B, Omega, phi)
        if self.member is None:
            return pairs
        return pairs.new_zeros(*pairs.shape[:-1], len(self.sizes)).index_add_(
            -1, self.member, pairs
        )

    def strongest(self, norms: Tensor, budget: int | Tensor) -> Tensor:
        """Return 1 for the strongest groups that together hold at most ``budget`` pairs, else 0.

        Groups of unequal size are ranked by their strength per pair. Ties never overdraw.
        """
        if self.member is None and isinstance(budget, int):
            best = norms.topk(min(budget, norms.shape[-1]), sorted=False)[1]
            return torch.zeros_like(norms).scatter_(-1, best, 1)
        sizes = torch.ones_like(self.upper) if self.member is None else self.sizes
        order = (norms / sizes).argsort(descending=True, stable=True)
        fits = sizes[order].cumsum(-1) <= (budget if isinstance(budget, int) else budget[..., None])
        return torch.zeros_like(norms).scatter_(-1, order, fits.to(norms.dtype))

    def scale(self, B: Tensor, Omega: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
        """Multiply the entries of each group by its factor, and leave the diagonals alone."""
        if self.p == 1:
            return B, Omega
        pairs = factors if self.member is None else factors.index_select(-1, self.member)
        return self._scale_pairs(B, Omega, pairs)

    def _pair_squares(self, B: Tensor, Omega: Tensor, phi: float) -> Tensor:
        return squared_association(B, Omega, phi).flatten(-2).index_select(-1, self.upper)

    def _scale_pairs(self, B: Tensor, Omega: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
        matrix = factors.index_select(-1, self.pair_of).unflatten(-1, (self.p, self.p))
        return scale_pairs(B, Omega, matrix)


class EdgeGroups(Groups):
    """`Groups` of the pairs in two indices, for a B and an upper Omega given by their entries."""

    def __init__(self, p: int, drives: Tensor, links: Tensor, labels: Tensor | None) -> None:
        ends = torch.cat([drives % p, links], 1)
        places = (ends.amin(0) * p + ends.amax(0)).where(ends[0] != ends[1], -1)
        places, self._pair_of_entry = places.unique(return_inverse=True)
        self.upper = places[1:]  # The first stands for all the diagonals.
        super().__init__(p, drives.device, labels)

    def _pair_squares(self, B: Tensor, Omega: Tensor, phi: float) -> Tensor:
        squares = torch.cat([B.square(), 2 * (phi * Omega).square()])
        return B.new_zeros(len(self.upper) + 1).index_add_(0, self._pair_of_entry, squares)[1:]

    def _scale_pairs(self, B: Tensor, Omega: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
        factors = torch.cat([factors.new_ones(1), factors])[self._pair_of_entry]
        return B * factors[: len(B)], Omega * factors[len(B) :]


def scale_pairs(B: Tensor, Omega: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
    """Return the scaled B and Omega. ``factors`` is used up."""
    diagonal(factors).fill_(1)
    return B * every_lag(factors, B), factors.mul_(Omega)

"""Every node's regression on its own list of candidates, by expectation propagation.

Each coefficient's spike-and-slab prior is stood in for by a normal, its *site*. The posterior is
then that of a ridge regression, and all the nodes' are found in a few batched inversions. Taking an
entry's own site out again leaves what the data and the other entries say of it, its *cavity*. That
is weighed against the true prior, and the site is moved to match. See Hernandez-Lobato,
Hernandez-Lobato and Suarez (2015), Machine Learning 99.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.blocks import gather
from torchjgse.linalg.sparse import Pattern, batches, gram, padded

DAMPING = 0.7
"""All entries move at once, so each goes only this share of the way."""

_RIDGE = 1e-5
"""What float32 needs to invert the products of copied columns."""

_LEAST_TRUST, _MOST_TRUST = 1e-3, 0.95
"""Bounds on a posterior variance over the cavity's. Below, float32 would lose the cavity. Above,
the site would have a negative variance, or one too large to steady collinear predictors."""

_FEW_ROWS = 512
"""The products of all pairs among so many rows are quicker than gathering those of each list."""

_LARGEST = 4.0
"""No site lies further out, or is wider, than this coefficient. That bounds every posterior."""


class Normals(NamedTuple):
    """A normal distribution for each entry."""

    mean: Tensor
    variance: Tensor


class Sites(NamedTuple):
    """A normal for each entry, as its precision and its precision times its mean."""

    precision: Tensor
    shift: Tensor

    @classmethod
    def matching(cls, cavity: Normals, old: Normals, new: Normals) -> Self:
        """Return the sites under which the posterior moves from ``old`` towards ``new``."""
        mean, variance = (a.lerp(b, DAMPING) for a, b in zip(old, new, strict=True))
        trust = (variance / cavity.variance).clamp(_LEAST_TRUST, _MOST_TRUST)
        precision = ((1 / trust - 1) / cavity.variance).clamp(min=_LARGEST**-2)
        shift = (mean / trust - cavity.mean) / cavity.variance
        return cls(precision, shift.clamp(-_LARGEST * precision, _LARGEST * precision))

    @classmethod
    def shut(cls, weight: Tensor) -> Self:
        """Return sites that hold entries at zero, under a likelihood of this precision."""
        return cls(weight / _LEAST_TRUST, torch.zeros_like(weight))

    def cavity(self, posterior: Normals) -> Normals:
        """Return the posterior with each entry's own site taken out."""
        precision = 1 / posterior.variance
        variance = 1 / (precision - self.precision).maximum(_RIDGE * precision)
        return Normals(variance * (posterior.mean * precision - self.shift), variance)


@dataclass(frozen=True, eq=False)
class Lists:
    """Each node's candidate predictors, flat and in padded batches of similar length."""

    pattern: Pattern
    groups: list[tuple[Tensor, Tensor]]
    p: int

    @classmethod
    def of(cls, matrix: csr_array, device: torch.device) -> Self:
        """Take each row's stored entries."""
        groups = [
            (torch.from_numpy(places).to(device), padded(matrix.indices, places, -1, device))
            for _, places in batches(matrix)
        ]
        return cls(Pattern.of(matrix, device), groups, matrix.shape[0])

    def grams(self, table: Tensor) -> list[Tensor]:
        """Return the products among each node's predictors, which are unit rows of ``table``."""
        if len(table) > _FEW_ROWS:
            return [gram(table, predictors, torch.float32) for _, predictors in self.groups]
        whole = table @ table.T
        return [gather(whole, predictors, pad_diagonal=True) for _, predictors in self.groups]

    def by_node(self, values: Tensor) -> Tensor:
        """Add up each node's entries."""
        return values.new_zeros(self.p).index_add_(0, self.pattern.rows, values)

    def regress(
        self, grams: list[Tensor], start: Tensor, slope: Tensor, weight: Tensor, sites: Sites
    ) -> Normals:
        """Return the posterior, if the predictors' products with the residuals are ``slope``.

        The residuals are those of the coefficients ``start``, and ``weight`` is the number of rows
        over the noise variance, for each entry.
        """
        pull = slope + (sites.shift - sites.precision * start) / weight
        # Padding has place -1, and so reads and writes a spare last entry.
        given = torch.nn.functional.pad(torch.stack([sites.precision / weight, pull]), (0, 1))
        found = torch.empty_like(given)
        for (places, _), products in zip(self.groups, grams, strict=True):
            ridge, own_pull = given[:, places]
            inverse = torch.linalg.inv_ex(products + torch.diag_embed(ridge + _RIDGE))[0]
            step = (inverse * own_pull[:, None, :]).sum(2)
            found[:, places] = torch.stack([step, inverse.diagonal(0, 1, 2)])
        return Normals(start + found[0, :-1], found[1, :-1] / weight)

"""Standardised series on their device, one node a row, from which blocks and tiles are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.data.moments import Moments
from torchjgse.exceptions import quote_names
from torchjgse.linalg.sparse import times
from torchjgse.memory import CHUNK_ELEMENTS


@dataclass(frozen=True, eq=False)
class Panel:
    """A `Source` that can also give its rows, for a few nodes or for all.

    Attributes
    ----------
    values : Tensor, shape (p, time)
    rows : Tensor of int
        The time of Y in each lagged pair.
    ages : Tensor of int
        For each of them, the most lags that it could have.
    owners : Tensor of int, shape (time,)
        Each row's subject. Runs that are nobody's count as a subject each.
    """

    values: Tensor
    rows: Tensor
    ages: Tensor
    lags: int
    labels: np.ndarray
    owners: Tensor

    @property
    def p(self) -> int:
        return len(self.values)

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def device(self) -> torch.device:
        return self.values.device

    @property
    def layers(self) -> int:
        """How many rows stand for each lagged pair, layer after layer. Their products add up."""
        return 1

    @property
    def known_terms(self) -> int:
        """How many columns were partialled out of the rows, counting the constant."""
        return 1

    @property
    def worth(self) -> float:
        """The share of a complete lagged pair that one of these is worth."""
        return 1.0

    @property
    def subjects(self) -> Tensor:
        """The subject of each lagged pair."""
        return self.owners[self.rows]

    def take(self, pairs: Tensor) -> Self:
        """Keep the lagged pairs with these numbers."""
        return replace(self, rows=self.rows[pairs], ages=self.ages[pairs])

    def panel(self) -> Self:
        return self

    def with_lags(self, lags: int) -> Self:
        kept = self.ages >= lags
        return replace(self, rows=self.rows[kept], ages=self.ages[kept], lags=lags)

    def at_lag(self, lag: int, nodes: Tensor | slice = slice(None)) -> Tensor:
        """Return these nodes' values ``lag`` steps before Y, ``(..., rows)``, as a new tensor."""
        return self.values[nodes][..., self.rows - lag]

    def pairs(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """Return X and Y, in float64, of a padded batch of blocks. Padding is zero."""
        real = (nodes >= 0)[..., None]
        Y, *past = ((self.at_lag(lag, nodes) * real).double() for lag in range(self.lags + 1))
        return torch.cat(past, -2).mT, Y.mT

    def moments(self, nodes: Tensor, first: int = 0, last: int | None = None) -> Moments:
        """Return the moments of a padded batch of blocks, over the pairs from first up to last."""
        X, Y = (part[..., first:last, :] for part in self.pairs(nodes))
        return Moments.from_pairs(X, Y).padded(nodes >= 0)

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        return [self.moments(nodes, first, last) for nodes in batches]

    def constant(self) -> Tensor:
        """Return the row that an intercept multiplies."""
        ones = self.values.new_ones(len(self.rows))
        return torch.nn.functional.pad(ones, (0, (self.layers - 1) * len(ones)))

    def own_products(self) -> Tensor:
        """Return each node's summed products of Y, its own lags and the constant, in float64."""
        length, slabs = self.layers * len(self.rows), []
        nodes = torch.arange(self.p, device=self.device)
        for part in nodes.split(max(1, CHUNK_ELEMENTS // ((self.lags + 2) * length))):
            table = [self.at_lag(lag, part) for lag in range(self.lags + 1)]
            columns = torch.stack([*table, self.constant().expand(len(part), -1)], 1).double()
            slabs.append(columns @ columns.mT)
        return torch.cat(slabs).mul_(self.n / len(self.rows))

    def residuals(self, B: csr_array, intercept: np.ndarray) -> Tensor:
        """Return what a network leaves of Y, ``(p, rows)``."""
        left, layout = self.at_lag(0), Layout.of(B)
        left -= torch.from_numpy(intercept).to(left)[:, None] * self.constant()
        for lag in range(1, layout.lags + 1):
            if (part := B[layout.of_lag(lag)]).nnz:
                left -= times(csr_array(part.T), self.at_lag(lag))
        return left

    def past(self) -> Tensor:
        """Return each node's lagged values, ``(lags, p, rows)``, centred and of unit length."""
        return torch.stack([self._unit(lag) for lag in range(1, self.lags + 1)])

    def present(self) -> Tensor:
        """Return each node's Y, ``(p, rows)``, centred and of unit length."""
        return self._unit(0)

    def innovations(self, past: Tensor) -> Tensor:
        """Return what each node's own past leaves of it, in the form of `present`."""
        noise = self.present()
        ridge = 1e-4 * torch.eye(self.lags, dtype=noise.dtype, device=noise.device)
        for own, rest in zip(
            past.transpose(0, 1).split(self._slab), noise.split(self._slab), strict=True
        ):
            rest -= (own.mT @ torch.linalg.solve(own @ own.mT + ridge, own @ rest[..., None]))[
                ..., 0
            ]
        return unit_rows(noise)

    @cached_property
    def _slab(self) -> int:
        return max(1, CHUNK_ELEMENTS // self.values.shape[-1])

    def _unit(self, lag: int) -> Tensor:
        values = self.at_lag(lag)
        constant = values.amax(1) == values.amin(1)
        if bool(constant.any()):
            names = quote_names(self.labels[constant.cpu().numpy()])
            raise ValueError(f"Columns {names} are constant over the usable pairs; drop them.")
        return unit_rows(values)


@dataclass(frozen=True, eq=False)
class MomentPanel(Panel):
    """As few made-up lagged pairs as have the given ``whole`` moments. They have no order in time.

    ``values`` is ``(p, lags + 1, rows)``.
    """

    whole: Moments

    @classmethod
    def of(cls, moments: Moments, labels: np.ndarray) -> Self:
        """Take a root of the covariance of Y and X, and turn it so that its columns are centred."""
        xx, xy, yy = moments.xx, moments.xy, moments.yy
        joint = torch.cat([torch.cat([yy, xy.T], 1), torch.cat([xy, xx], 1)])
        unit = joint.diagonal().sqrt()[:, None]
        variances, directions = torch.linalg.eigh((joint / unit / unit.T).nan_to_num(0, 0, 0))
        count = len(joint) + 1
        root = torch.nn.functional.pad(unit * directions * variances.clamp(min=0).sqrt(), (0, 1))
        # Householder's reflection takes the empty last column to the direction of the constant.
        normal = torch.full_like(root[0], -(count**-0.5))
        normal[-1] += 1
        root = root - 2 * (root @ normal)[:, None] * normal / (normal @ normal)
        values = root * count**0.5 + torch.cat([moments.mean_y, moments.mean_x])[:, None]
        values = values.view(moments.lags + 1, moments.p, count).transpose(0, 1)
        rows = torch.arange(count, device=joint.device)
        return cls(
            values,
            rows,
            torch.full_like(rows, moments.lags),
            moments.lags,
            labels,
            0 * rows,
            moments,
        )

    @classmethod
    def of_source(cls, source: Any) -> Self:
        """Stand in for all the lagged pairs of a `Source`."""
        moments = source.read([torch.arange(source.p, device=source.device)[None]])[0]
        return cls.of(Moments(*(tensor[0] for tensor in vars(moments).values())), source.labels)

    @property
    def n(self) -> int:
        return int(self.whole.n)

    def at_lag(self, lag: int, nodes: Tensor | slice = slice(None)) -> Tensor:
        return self.values[nodes, lag].clone()

    def moments(self, nodes: Tensor, first: int = 0, last: int | None = None) -> Moments:
        assert first == 0 and last is None, "Moments have no stretches to hold out."
        return self.whole.select(nodes, self.lags)


def unit_rows(values: Tensor) -> Tensor:
    """Centre each row and scale it to unit length, in place."""
    values -= values.mean(-1, keepdim=True)
    return values.div_(values.norm(dim=-1, keepdim=True).clamp(min=1e-30))

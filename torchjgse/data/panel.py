"""Standardised series of very many nodes, from which blocks and tiles are read."""

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.data.sample import Sample
from torchjgse.data.series import CHUNK_ELEMENTS
from torchjgse.exceptions import quote_names


class Panel:
    """A sample on its device in float32, one node a row, in the sample's order of nodes."""

    def __init__(self, sample: Sample) -> None:
        self.lags, self.n = sample.lags, sample.n
        self.names = sample.names[sample.order]
        self.rows = torch.from_numpy(sample.rows).to(sample.device)
        self.values = torch.empty(
            sample.p, len(sample.series), dtype=torch.float32, device=sample.device
        )
        self.slab = max(1, CHUNK_ELEMENTS // len(sample.series))
        places = torch.from_numpy(np.argsort(sample.order)).to(sample.device)
        for start in range(0, sample.p, self.slab):
            columns = slice(start, start + self.slab)
            values = sample.scaler.standardize(sample.series[:, columns], columns)
            self.values[places[columns]] = torch.from_numpy(values.T).to(self.values)

    def pairs(
        self, nodes: Tensor, first: int = 0, last: int | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return X and Y, in float64, of a padded batch of blocks. Padding is zero."""
        values, rows = (
            (self.values[nodes] * (nodes >= 0)[..., None]).double(),
            self.rows[first:last],
        )
        X = torch.cat([values[..., rows - lag] for lag in range(1, self.lags + 1)], -2)
        return X.mT, values[..., rows].mT

    def moments(self, nodes: Tensor, first: int = 0, last: int | None = None) -> Moments:
        """Return the moments of a padded batch of blocks, over the pairs from first up to last."""
        return Moments.from_pairs(*self.pairs(nodes, first, last)).padded(nodes >= 0)

    def past(self) -> Tensor:
        """Return each node's lagged values, ``(lags, p, n)``, centred and of unit length."""
        return torch.stack(
            [self._unit(self.values[:, self.rows - lag]) for lag in range(1, self.lags + 1)]
        )

    def innovations(self, past: Tensor) -> Tensor:
        """Return what each node's own past leaves of it, ``(p, n)``, centred and of unit length."""
        noise = self._unit(self.values[:, self.rows])
        ridge = 1e-4 * torch.eye(self.lags, dtype=noise.dtype, device=noise.device)
        for own, rest in zip(
            past.transpose(0, 1).split(self.slab), noise.split(self.slab), strict=True
        ):
            rest -= (own.mT @ torch.linalg.solve(own @ own.mT + ridge, own @ rest[..., None]))[
                ..., 0
            ]
        return unit_rows(noise)

    def _unit(self, values: Tensor) -> Tensor:
        constant = values.amax(1) == values.amin(1)
        if bool(constant.any()):
            names = quote_names(self.names[constant.cpu().numpy()])
            raise ValueError(f"Columns {names} are constant over the usable pairs; drop them.")
        return unit_rows(values)


def unit_rows(values: Tensor) -> Tensor:
    """Centre each row and scale it to unit length, in place."""
    values -= values.mean(-1, keepdim=True)
    return values.div_(values.norm(dim=-1, keepdim=True).clamp(min=1e-30))

"""Lagged pairs as rows of unit length, from which any product is one sum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.data.panel import MomentPanel, Panel
from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import quote_names

_LONG = 4
"""With so many lagged pairs for each variable, the root of the moments is the shorter form."""


def shortest_panel(source: SeriesSource) -> Panel:
    """Return rows that have the source's moments, and are few however long the series are."""
    is_long = source.n > _LONG * (source.lags + 1) * source.p
    return MomentPanel.of_source(source) if is_long else source.panel()


@dataclass(frozen=True, eq=False)
class Rows:
    """Each predictor and each response as a centred row of unit length, in float32.

    Attributes
    ----------
    past, present : Tensor, shapes (lags * p, rows) and (p, rows)
    n : int
        The number of independent lagged pairs that the rows are worth.
    mean_x, mean_y, deviation_x, deviation_y : ndarray
        What takes them back to the scale of the source.
    """

    past: Tensor
    present: Tensor
    n: int
    mean_x: np.ndarray
    mean_y: np.ndarray
    deviation_x: np.ndarray
    deviation_y: np.ndarray

    @classmethod
    def of(cls, source: SeriesSource) -> Self:
        """Read all the lagged pairs. Their number bounds neither the memory nor later work."""
        p, panel = source.p, shortest_panel(source)
        table = torch.cat([panel.at_lag(lag).float() for lag in range(panel.lags + 1)])
        flat = (table.amax(1) == table.amin(1)).view(-1, p).any(0).cpu().numpy()
        if flat.any():
            names = quote_names(panel.labels[flat])
            raise ValueError(f"Columns {names} are constant over the usable pairs; drop them.")
        centres = table.mean(1, keepdim=True)
        lengths = table.sub_(centres).norm(dim=1, keepdim=True)
        mean, length = torch.cat([centres, lengths], 1).T.cpu().double().numpy()
        table, deviation = table.div_(lengths), length / np.sqrt(len(panel.rows))
        return cls(table[p:], table[:p], source.n, mean[p:], mean[:p], deviation[p:], deviation[:p])

    @property
    def layout(self) -> Layout:
        """What the rows of ``past`` stand for."""
        return Layout(len(self.present), len(self.past) // len(self.present))

    @property
    def device(self) -> torch.device:
        """Where the rows are."""
        return self.present.device

    def double(self) -> Self:
        """Return the same rows in float64."""
        return replace(self, past=self.past.double(), present=self.present.double())

    def send(self, values: np.ndarray, dtype: torch.dtype | None = None) -> Tensor:
        """Return the values beside the rows."""
        return torch.from_numpy(np.ascontiguousarray(values)).to(self.device, dtype)

"""A bounded part of the series, and what each node's own past leaves unexplained in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from torchjgse.adjust.grid import Timeline, ages_in
from torchjgse.adjust.terms import Terms

MOST_NODES = 200
"""What harms a large network shows in this many of its nodes."""


MOST_CELLS = 2**20
"""The checks look at no more, so that their cost does not grow with the data."""


_MOST_ROWS, _WINDOW = 4_000, 50
_MOST_OWN_LAGS = 3
_KEPT_BY_LAGS = 0.8
"""Short runs get fewer own lags, so as to keep this share of the lagged pairs."""


class Explained(NamedTuple):
    """Each node's residual ``squares``, given its own past and some ``columns``."""

    squares: np.ndarray
    columns: int
    persistence: np.ndarray


def chosen_nodes(p: int) -> np.ndarray:
    """Return at most `MOST_NODES` places, evenly spread."""
    return np.unique(np.linspace(0, p - 1, min(p, MOST_NODES)).round().astype(np.int64))


def chosen_rows(length: int) -> np.ndarray:
    """Return all rows, or else the first ones, to show seasons, and windows over the rest."""
    if length <= _MOST_ROWS:
        return np.arange(length)
    head = _MOST_ROWS // 2
    starts = np.linspace(head, length - _WINDOW, head // _WINDOW).astype(np.int64)
    return np.unique(np.concatenate([np.arange(head), *(starts[:, None] + np.arange(_WINDOW))]))


@dataclass(frozen=True, eq=False)
class Subsample:
    """Standardised ``values``, ``(time, nodes)``, with each gap filled from the node's own past."""

    values: np.ndarray
    timeline: Timeline
    rows: np.ndarray
    lags: int

    @classmethod
    def of(cls, values: np.ndarray, timeline: Timeline) -> Self:
        """Take a look at values that hold NaN where they are missing."""
        missing = np.isnan(values)
        ages, lags = ages_in(timeline, ~missing.all(1), 0), _MOST_OWN_LAGS
        while lags > 1 and (ages >= lags).sum() < _KEPT_BY_LAGS * (ages >= 1).sum():
            lags -= 1
        values = _carried_forward(values, missing) if missing[ages >= 0].any() else values
        return cls(np.nan_to_num(values), timeline, np.flatnonzero(ages >= lags), lags)

    @property
    def n(self) -> int:
        """The number of lagged pairs."""
        return len(self.rows)

    @cached_property
    def subjects(self) -> np.ndarray:
        """The subject of each lagged pair, numbered without holes."""
        return np.unique(self.timeline.subjects[self.rows], return_inverse=True)[1]

    def explained(self, terms: Terms, levels: bool) -> Explained:
        """Regress each node on its own past, the inputs, the terms and perhaps the levels."""
        lagged, gram, vectors = self._partialled(terms, levels)
        inside = (lagged.reshape(-1, self.n) @ vectors).reshape(*lagged.shape[:2], -1)
        gram = gram - inside @ inside.transpose(0, 2, 1)
        own = _own_coefficients(gram)
        squares = np.maximum(gram[:, 0, 0] - (own * gram[:, 1:, 0]).sum(1), 1e-9 * self.n)
        columns = vectors.shape[1] + (self.subjects.max() + 1 if levels else 1)
        return Explained(squares, int(columns), own.sum(1))

    def residuals(self, terms: Terms, levels: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(nodes, n)``: the series less the terms, and what their own past leaves."""
        lagged, _, vectors = self._partialled(terms, levels)
        flat = lagged.reshape(-1, self.n)
        lagged = (flat - flat @ vectors @ vectors.T).reshape(lagged.shape)
        own = _own_coefficients(lagged @ lagged.transpose(0, 2, 1))
        return lagged[:, 0], lagged[:, 0] - (own[:, None] @ lagged[:, 1:])[:, 0]

    def _partialled(self, terms: Terms, levels: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the centred lags, their Gram matrices, and a basis of the other columns."""
        if levels not in self._centred:
            lagged = np.stack([self.values[self.rows - lag].T for lag in range(self.lags + 1)], 1)
            lagged = self._centre(lagged, levels)
            self._centred[levels] = lagged, lagged @ lagged.transpose(0, 2, 1)
        inputs = [self.timeline.inputs[self.rows - lag] for lag in range(2)]
        columns = np.hstack([terms.columns(self.timeline.ticks[self.rows]), *inputs])
        columns = self._centre(columns.T, levels).T
        sizes, directions = np.linalg.eigh(columns.T @ columns)
        kept = sizes > 1e-9 * self.n
        return *self._centred[levels], columns @ (directions[:, kept] / np.sqrt(sizes[kept]))

    @cached_property
    def _centred(self) -> dict[bool, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _centre(self, values: np.ndarray, levels: bool) -> np.ndarray:
        if not levels or not values.size:
            return values - values.sum(-1, keepdims=True) / self.n
        order, sizes = np.argsort(self.subjects, kind="stable"), np.bincount(self.subjects)
        means = np.add.reduceat(values[..., order], np.cumsum(sizes) - sizes, -1) / sizes
        return values - means[..., self.subjects]


def _own_coefficients(gram: np.ndarray) -> np.ndarray:
    past = gram[:, 1:, 1:]
    ridge = (1e-9 * past[:, :1, :1] + 1e-12) * np.eye(past.shape[-1])
    return np.linalg.solve(past + ridge, gram[:, 1:, :1])[..., 0]


def _carried_forward(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Fill each gap with an AR(1) forecast, which adds no surprise to pass for a pattern."""
    known, both = np.nan_to_num(values), ~(missing[1:] | missing[:-1])
    squares = np.square(known[:-1] * both).sum(0)
    memory = np.clip((known[1:] * known[:-1]).sum(0) / np.maximum(squares, 1e-12), -0.99, 0.99)
    rows = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(missing, 0, rows), 0)
    return np.take_along_axis(known, last, 0) * memory ** (rows - last)

"""A sparse, positive definite Omega from the residuals, with no inverse and no determinant.

A column of the graphical lasso's solution is a lasso on the covariance that the solution implies
among that node's neighbours. Here that covariance is taken to be what their common neighbour alone
would imply, as far as this stays within the penalty of the sample's. On a graph with no cycle that
is exact. Without a penalty it is least squares on the neighbours, which is consistent on any graph.
"""

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.linalg import spectra
from torchjgse.linalg.sparse import (
    Pattern,
    batches,
    gram,
    is_strongest,
    kept,
    mirror_of,
    padded,
    row_of_each,
    times,
    with_values,
)
from torchjgse.solvers.likelihood import identity_like, outer
from torchjgse.solvers.penalties import soft_threshold
from torchjgse.solvers.sparse import lasso

NOISE_FLOOR = 1e-6
"""Added to each noise variance, as a share of the series' own. Float32 resolves no less."""


_LEAST_EIGENVALUE = 1e-3
"""At unit diagonal. The margin keeps Omega definite after rounding to float32."""

_MOST_EXCESS = 3.0
"""In no direction may Omega imply more than so many times the variance that the residuals have."""

_DIRECTIONS, _LOCAL_REPAIRS = 4, 10
_INVOLVED = 0.1
"""A repair shrinks the edges of the nodes that have this share of a direction's largest entry."""


class Dependences:
    """The node pairs that may be edges: a symmetric ``pattern`` of strengths, with no diagonal.

    A node is regressed on its ``most`` strongest neighbours. A hub's other edges are estimated
    from their far ends alone.
    """

    def __init__(self, pattern: csr_array, most: int, device: torch.device) -> None:
        self.pattern, self.device = pattern, device
        self._places = Pattern.of(pattern, device)
        self._rows, self._listed = row_of_each(pattern), is_strongest(pattern, most)
        self._mirror = mirror_of(pattern)
        self._lists = kept(pattern, self._listed)
        # The end with fewer neighbours has the better estimate.
        weights = self._listed / np.diff(pattern.indptr)[self._rows] ** 2
        self._shares = weights / np.maximum(weights + weights[self._mirror], 1e-300)

    def solve(
        self, residuals: Tensor, penalty: np.ndarray, shrinkage: np.ndarray, tol: float
    ) -> tuple[csr_array, np.ndarray]:
        """Return Omega, and the share of each entry that could be kept with it definite.

        That share starts from ``shrinkage`` and never grows, so that repeated calls settle.
        """
        variances = torch.linalg.vector_norm(residuals, dim=1).double().square().cpu().numpy()
        variances += NOISE_FLOOR
        ends = np.zeros(self.pattern.nnz)
        ends[self._listed] = self._columns(residuals, penalty[self._listed], tol)
        values = self._shares * ends + (self._shares * ends)[self._mirror]
        # At the solution this is the inverse's entry, and a row of Omega times its column is 1.
        implied = self._places.sample(residuals, residuals).cpu().numpy()
        implied = implied + penalty * np.sign(values)
        explained = np.bincount(self._rows, -values * implied, len(variances)).clip(0)
        own = (1 + explained) / variances
        shrinkage = self._repair(values, own, residuals, shrinkage)
        Omega = with_values(self.pattern, values * shrinkage) + scipy.sparse.diags_array(own)
        return csr_array(Omega), shrinkage

    def _columns(self, residuals: Tensor, penalty: np.ndarray, tol: float) -> np.ndarray:
        """Return each listed entry of Omega as its row's own lasso has it."""
        values = np.zeros(len(penalty))
        for nodes, places in batches(self._lists):
            others = padded(self._lists.indices, places, -1, self.device)
            lists = torch.cat([others, torch.from_numpy(nodes[:, None]).to(self.device)], 1)
            S = gram(residuals, lists)
            S.diagonal(0, 1, 2).add_(NOISE_FLOOR)
            column = _column(S, padded(penalty, places, 0, self.device), others >= 0, tol)
            values[places[places >= 0]] = column.cpu().numpy()[places >= 0]
        return values

    def _repair(
        self, values: np.ndarray, own: np.ndarray, residuals: Tensor, shrinkage: np.ndarray
    ) -> np.ndarray:
        """Shrink the edges along each direction in which Omega is nearly singular, or worse."""
        rows, columns, root = self._rows, self.pattern.indices, np.sqrt(own)
        scaled = values / (root[rows] * root[columns])
        for attempt in range(_LOCAL_REPAIRS + 1):
            links = with_values(self.pattern, scaled * shrinkage)
            lowest, directions = spectra.least_eigenpairs(links, _DIRECTIONS)
            spread = times(csr_array(directions.T * root), residuals).square().sum(1).cpu().numpy()
            wanted = np.clip(1 / np.maximum(spread, 1), 2 * _LEAST_EIGENVALUE, 0.1)
            faulty = 1 + lowest < np.maximum(wanted / _MOST_EXCESS, _LEAST_EIGENVALUE)
            if not faulty.any():
                break
            if attempt == _LOCAL_REPAIRS:  # Shrinking every edge alike always works.
                return shrinkage * (1 - wanted[faulty].max()) / -lowest.min()
            cut = np.zeros(len(values))
            for v, lack in zip(directions.T[faulty], (wanted - 1 - lowest)[faulty], strict=True):
                involved = np.abs(v) > _INVOLVED * np.abs(v).max()
                touched = involved[rows] | involved[columns]
                gain = -(links.data * v[rows] * v[columns])[touched].sum()
                cut = np.maximum(cut, touched * lack / max(gain, 2 * lack))
            shrinkage = shrinkage * (1 - cut)
        return shrinkage


def _column(S: Tensor, penalty: Tensor, real: Tensor, tol: float) -> Tensor:
    """Return the last node's entries of Omega, from its covariance with its neighbours."""
    unit = S.diagonal(0, 1, 2).rsqrt()
    scale = unit[:, :-1] * unit[:, -1:]
    among, toward = S[:, :-1, :-1] * outer(unit[:, :-1], unit[:, :-1]), S[:, -1, :-1] * scale
    penalty = penalty * scale
    through = soft_threshold(toward, penalty)
    gap = (outer(through, through) - among) * (1 - identity_like(among))
    room = penalty.sum(1) / real.sum(1).clamp(min=1)
    share = (room / gap.abs().amax((1, 2)).clamp(min=1e-12)).clamp(max=1)
    among = among + share[:, None, None] * gap
    among.diagonal(0, 1, 2).add_(NOISE_FLOOR)
    b = lasso.solve(among, toward, penalty, tol)
    left = 1 - (among * outer(b, b)).sum((1, 2))
    return -b * scale / left.clamp(min=NOISE_FLOOR)[:, None]

"""Fit a named penalty on each node's list of candidates, where dense blocks would be too large."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.support import GRAPHS, Graph, Support
from torchjgse.fit.learned.sweeps import Entries, Sweeps
from torchjgse.fit.penalties.shape import Penalties
from torchjgse.fit.penalties.shapes import Lasso, shape_of
from torchjgse.fit.solution import Solution, Task
from torchjgse.fit.solving import solve_lists
from torchjgse.linalg.sparse import at, kept, row_of_each, with_values
from torchjgse.solvers.sparse.flog import Pair, SparseProblem, SparseResult

_FEW = 48
"""A matrix of penalties that allows no more entries than this for each node has them all fitted."""

_NOMINAL = 1e-3
"""The statistic of an entry that is a candidate only because it was asked for."""


@dataclass(frozen=True, eq=False)
class Listed:
    """The posterior under the learned prior, whose lists are the candidates. It is a `Guide`.

    ``terms`` hold each candidate's size in standard errors, with a row for each target.
    """

    sweeps: Sweeps
    terms: tuple[csr_array, csr_array]

    @classmethod
    def of(cls, sweeps: Sweeps, support: Support, task: Task) -> "Listed":
        """Take the likely entries; or all that are listed, for a penalty that is not screened."""
        settings, terms = task.settings, []
        givens = settings.lambda_b, settings.lambda_omega
        for graph, entries, given in zip(GRAPHS, (sweeps.B, sweeps.Omega), givens, strict=True):
            sizes = _sizes(graph, entries, settings.screens, given).sorted_indices()
            ends = sizes.indices, row_of_each(sizes)
            terms.append(kept(sizes, support.edges(graph, *ends, task.source.device)))
        return cls(sweeps, (terms[0], terms[1]))

    @property
    def own_entries(self) -> Tensor:
        drives = self.terms[0]
        return torch.from_numpy(drives.indices % drives.shape[0] == row_of_each(drives))

    @property
    def lags(self) -> Tensor:
        return torch.from_numpy(self.sweeps.rows.layout.lag(self.terms[0].indices)).double()

    def adaptive(self, knee: float, directed: bool = False) -> Penalties:
        pairs = zip(self.sweeps.spreads(*self.terms), self.terms, strict=True)
        b, omega = (torch.from_numpy(spread / (1 + z.data / knee)) for spread, z in pairs)
        return b, omega


def solve(listed: Listed, blocks: np.ndarray, levels: tuple[float, float], task: Task) -> Solution:
    """Fit at these levels, from the posterior mean."""
    settings, sweeps, (drives, links) = task.settings, listed.sweeps, listed.terms
    shape, penalties = shape_of(settings.penalty, settings.graphs), []
    givens = settings.lambda_b, settings.lambda_omega
    for terms, weight, level, given in zip(
        listed.terms, shape.weights(listed), levels, givens, strict=True
    ):
        base = torch.ones(()) if given is None else given
        if base.ndim:
            base = base[sweeps.rows.send(terms.indices), sweeps.rows.send(row_of_each(terms))]
        penalties.append((level * weight * base.cpu().double()).expand(terms.nnz))

    def tangent(sizes: Pair) -> Pair:
        b, omega = map(shape.slope, map(torch.from_numpy, sizes), penalties)
        return b.numpy(), omega.numpy()

    def solve_all() -> SparseResult:
        weights = None if shape.joint else 1 / sweeps.noise()
        return SparseProblem(sweeps.rows, drives, links).solve(
            tangent,
            at(sweeps.transitions(), row_of_each(drives), drives.indices),
            tol=settings.tol,
            max_iter=settings.max_iter,
            weights=np.ones(len(blocks)) if isinstance(shape, Lasso) else weights,
            callback=settings.callback,
        )

    return solve_lists(task, solve_all, blocks)


def _sizes(graph: Graph, entries: Entries, likely_only: bool, given: Tensor | None) -> csr_array:
    listed, likely = entries.listed, entries.log_odds.cpu().numpy() > 0
    sizes = with_values(listed, np.sqrt(entries.squared_z()) * likely + _NOMINAL)
    sizes = kept(sizes, likely) if likely_only else sizes
    if given is not None and given.ndim:
        few = int(given.isfinite().sum()) <= _FEW * listed.shape[0]
        asked = given.isfinite() if few else given == 0
        sizes = sizes.maximum(_NOMINAL * csr_array(asked.T.cpu().numpy()))
    return csr_array(sizes if graph == "transition" else sizes.maximum(sizes.T))

"""Scores that compare fits. All are deviances, twice a loss summed over rows: lower is better."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.solvers.joint import intercept_of
from torchjgse.solvers.likelihood import (
    diagonal,
    gaussian_loss,
    inner,
    log_determinant,
    outer,
    residual_moments,
)
from torchjgse.solvers.result import Result

CRITERIA = ("bic", "ebic", "cv")

FEWEST_FOR_FOLDS = 14
"""With fewer lagged pairs, a fold would score less than two."""

_FOLD_ENDS = (0.55, 0.7, 0.85, 1.0)
"""Each fold trains on the pairs up to one of these shares, and is scored up to the next."""

_MOST_INFLATION = 1e5
"""Of a node's noise variance over what the others' noise leaves of it. More is an identity."""


class Tally(NamedTuple):
    """What the criteria need to know of a fit, over all its blocks."""

    loss: float
    edges_b: int
    edges_omega: int
    nodes: int
    saturated: bool
    converged: bool

    @property
    def df(self) -> int:
        """The paper's degrees of freedom: the entries of B and of Omega's upper triangle."""
        return self.edges_b + self.edges_omega + self.nodes


def tally(moments: Sequence[Moments], fits: Sequence[Result]) -> Tally:
    """Count a fit's edges, and judge whether it is saturated.

    It is when some node has more predictors than half the pairs, or more predictors and neighbours
    than three quarters of them. The likelihood then rewards every further edge, true or not.
    It also is when the others' noise all but fixes a node's, as the likelihood then has no bound.
    """
    rows = []
    for sample, fit in zip(moments, fits, strict=True):
        predictors, neighbours = (fit.B != 0).sum(-2), (fit.precision != 0).sum(-2) - 1
        saturated = (
            torch.maximum(2 * predictors, 4 * (predictors + neighbours) / 3) > sample.n[..., None]
        )
        saturated |= inflation(fit) > _MOST_INFLATION
        counts = (fit.loss, predictors, neighbours / 2, sample.real, saturated, fit.status)
        rows.append(torch.stack([count.sum(dtype=torch.float64) for count in counts]))
    loss, edges_b, edges_omega, nodes, saturated, faults = torch.stack(rows).sum(0).tolist()
    return Tally(loss, int(edges_b), int(edges_omega), int(nodes), saturated > 0, faults == 0)


def inflation(fit: Result) -> Tensor:
    """Return each node's noise variance, over the part of it that the others' noise leaves."""
    return diagonal(fit.precision) * diagonal(fit.covariance)


def slots(sizes: Sequence[int], lags: int) -> tuple[int, int]:
    """Return how many edges B and Omega have room for, in blocks of these sizes."""
    return lags * sum(size**2 for size in sizes), sum(math.comb(size, 2) for size in sizes)


def bic(counts: Tally, n: int) -> float:
    """Return the Bayesian information criterion."""
    return 2 * n * counts.loss + counts.df * math.log(n)


def extended_bic(counts: Tally, n: int, slots: tuple[int, int]) -> float:
    """Return Chen and Chen's extended BIC with gamma 1/2.

    It adds, for each graph, the log of the number of ways to place its edges in its ``slots``.
    """
    edges = (counts.edges_b, counts.edges_omega)
    return bic(counts, n) + sum(map(log_choices, slots, edges))


def forward_folds(n: int) -> list[tuple[int, int]]:
    """Return the stretches of ``n`` lagged pairs that are scored, each by a fit to all before."""
    if n < FEWEST_FOR_FOLDS:
        raise ValueError(
            f"criterion='cv' needs at least {FEWEST_FOR_FOLDS} complete pairs of rows, and there "
            f"are {n}; use criterion='ebic'."
        )
    return list(pairwise(round(share * n) for share in _FOLD_ENDS))


def held_out_errors(B: Tensor, train: Moments, test: Moments) -> Tensor:
    """Return the mean products of the errors on ``test``, of a B that was fitted to ``train``."""
    offset = intercept_of(test, B) - intercept_of(train, B)
    return residual_moments(test.xx, test.xy, test.yy, B)[1] + outer(offset, offset)


def held_out_deviance(fit: Result, train: Moments, test: Moments) -> float:
    """Return the deviance of ``test`` under a fit to ``train``."""
    trace = inner(held_out_errors(fit.B, train, test), fit.precision) - (~test.real).sum(-1)
    return float((2 * test.n * gaussian_loss(trace, log_determinant(fit.precision))).sum())


def log_choices(slots: int, edges: int) -> float:
    """Return the log of the number of ways to place these edges."""
    # Past half of the slots the count falls again, which would reward a full graph.
    edges = min(edges, slots // 2)
    return math.lgamma(slots + 1) - math.lgamma(edges + 1) - math.lgamma(slots - edges + 1)

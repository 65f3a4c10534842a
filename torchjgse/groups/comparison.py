"""Do two groups of subjects have different networks? A test that permutes the subjects."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.data.subjects import Subjects
from torchjgse.exceptions import DataWarning, FitWarning, quote_names, warn
from torchjgse.groups import pooling
from torchjgse.groups.estimator import GroupJGSE
from torchjgse.groups.products import Products
from torchjgse.memory import CHUNK_ELEMENTS, require_memory
from torchjgse.network import Network
from torchjgse.options import check_choice, check_count
from torchjgse.solvers.likelihood import diagonal, identity_like, outer, residual_moments
from torchjgse.solvers.precision_guard import isolated

_RIDGE = 1.0
"""Imagined pairs of unrelated noise in each fit. They keep a group with few rows solvable."""

_BORROWED = 4
"""How many subjects the mean variance of all edges counts for, beside an edge's own variance."""

_TIE = 1 - 1e-9
"""A split that is drawn again must count as reaching its own statistic, despite rounding."""

_USUAL_LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class GroupComparison:
    """The result of `compare_groups`.

    Attributes
    ----------
    p_value : float
        For the hypothesis that the groups do not differ in any edge.
    edges : DataFrame
        A row for every possible edge, the clearest difference first. ``source``, ``target``,
        ``graph`` and ``lag`` are as in `Network.edges`. ``first`` and ``second`` are the groups'
        weights, unpenalised, and ``difference`` is the first less the second. ``z`` is that in
        standard errors. ``p_value`` is for this edge alone, and ``p_adjusted`` bounds the chance
        of any false finding in the whole table.
    permutations : int
    """

    p_value: float
    edges: pd.DataFrame
    permutations: int


@isolated()
def compare_groups(
    first: Any,
    second: Any,
    *,
    paired: bool = False,
    estimator: GroupJGSE | None = None,
    permutations: int = 1999,
    random_state: int = 0,
) -> GroupComparison:
    """Test whether two groups of subjects differ in either graph, and where.

    Whole subjects are dealt into two groups again and again, so neither the dependence of rows nor
    the differences between subjects can pass for a difference between groups. Levels are left out.

    Parameters
    ----------
    first, second
        Each as for `GroupJGSE.fit`. No subject may be in both, unless they are ``paired``.
    paired : bool
        The same subjects are in both, as before and after a treatment. They are matched by name,
        or in lists by their order, and each one's two series are swapped at random.
    estimator : GroupJGSE, optional
        Its options say how the series are read, and on which device. It need not be fitted.
    permutations : int
    random_state : int

    References
    ----------
    Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from torchjgse import analysis, simulate
    >>> subjects = np.split(simulate(3, 599).series, 12)
    >>> analysis.compare_groups(subjects[:6], subjects[6:], permutations=99).p_value > 0.01
    True
    """
    permutations = check_count("permutations", permutations)
    generator = np.random.default_rng(check_count("random_state", random_state, 0))
    if not isinstance(estimator, GroupJGSE | None):
        raise TypeError(f"estimator must be a GroupJGSE, got {type(estimator).__name__}.")
    options = (estimator or GroupJGSE()).get_params()
    device = pooling.device_of(options, first)
    one, other = Subjects.of(first), Subjects.of(second)
    check_choice("paired", paired, (True, False))
    other = _matched(one, other) if paired else other
    subjects = Subjects.joined(one.names + other.names, one.parts + other.parts)
    pooled = pooling.pool(subjects, options, device)
    products = pooled.products.rescaled(pooled.products.spread())
    in_first, usable = np.arange(len(subjects.names)) < len(one.names), products.n.cpu().numpy() > 0
    usable &= np.roll(usable, len(one.names)) | (not paired)
    _check_sizes(subjects, in_first, usable, paired)

    edges = _possible_edges(pooled.network)
    what = f"Comparing {len(edges):,} edges in {permutations:,} permutations"
    require_memory(40 * len(edges) * permutations, what, "ask for fewer permutations")
    splits = np.tile(in_first, (permutations + 1, 1))
    if paired:
        swapped = generator.random((permutations, len(one.names))) < 0.5
        splits[1:] ^= np.tile(swapped, 2) & usable
    else:
        splits[1:, usable] = generator.permuted(splits[1:, usable], axis=1)
    members = torch.from_numpy(splits).to(products.n)
    influence = _influence(products)
    batch = max(1, CHUNK_ELEMENTS // products.xx[0].numel())
    contrast = _paired_contrast if paired else _contrast
    z = torch.cat([contrast(products, influence, own) for own in members.split(batch)])

    weights = _weights(products, torch.stack([members[0], 1 - members[0]])).cpu().numpy()
    size = z.abs().cpu().numpy()
    edges = edges.assign(
        first=weights[0],
        second=weights[1],
        difference=weights[0] - weights[1],
        z=z[0].cpu().numpy(),
        p_value=(size >= _TIE * size[0]).mean(0),
        p_adjusted=_step_down(size),
    )
    edges = edges.iloc[np.argsort(-size[0], kind="stable")].reset_index(drop=True)
    return GroupComparison(_any_difference(size), edges, permutations)


def _weights(products: Products, members: Tensor) -> Tensor:
    """Fit each row's subjects as one, and return its weights in the order of `_possible_edges`."""
    xx, xy, yy = (
        torch.tensordot(members, part, 1) for part in (products.xx, products.xy, products.yy)
    )
    B = torch.linalg.solve(xx + _RIDGE * identity_like(xx), xy)
    Omega = torch.linalg.inv(residual_moments(xx, xy, yy, B)[1] + _RIDGE * identity_like(yy))
    unit, p = diagonal(Omega).rsqrt(), yy.shape[-1]
    upper = torch.triu_indices(p, p, 1, device=yy.device)
    return torch.cat([B.flatten(1), -(Omega * outer(unit, unit))[:, upper[0], upper[1]]], 1)


def _influence(products: Products) -> Tensor:
    """Return how far each subject pulls everyone's weights, by the jackknife, times all pairs."""
    n = products.n
    without = _weights(products, 1 - torch.diag(torch.ones_like(n)))
    return (n.sum() - n)[:, None] * (_weights(products, torch.ones_like(n)[None]) - without)


def _contrast(products: Products, influence: Tensor, members: Tensor) -> Tensor:
    """Return each split's differences, in standard errors that come from its groups' subjects.

    Without those, a small group with fewer rows or more varied subjects would seem to differ.
    """
    n, variance = products.n, influence.new_zeros(len(members), influence.shape[1])
    for group in (members, 1 - members):
        pairs, count = (group @ n)[:, None], (group @ n.sign())[:, None]
        mean = group @ influence / pairs
        squares = group @ influence**2 - 2 * mean * ((group * n) @ influence)
        squares = (squares + mean**2 * (group @ n**2)[:, None]).clamp(min=0)
        steadied = (count - 1) * squares + _BORROWED * squares.mean(1, keepdim=True)
        variance += steadied / (count - 1 + _BORROWED) * count / (count - 1) / pairs**2
    difference = _weights(products, members) - _weights(products, 1 - members)
    return (difference / variance**0.5).where(variance > 0, 0)


def _matched(one: Subjects, other: Subjects) -> Subjects:
    """Return the ``other`` group in the order of the first."""
    if odd := set(one.names) ^ set(other.names):
        raise ValueError(
            f"With paired=True both groups must hold the same subjects, and "
            f"{quote_names(sorted(odd, key=str))} are in only one. Leave those out."
        )
    return other.only([other.names.index(name) for name in one.names])


def _paired_contrast(products: Products, influence: Tensor, members: Tensor) -> Tensor:
    """Return each split's differences, in standard errors that come from each subject's change."""
    (before, after), count = influence.chunk(2), len(influence) // 2
    changes = (before - after) / (products.n.sum() / 2)
    signs = 2 * members[:, :count] - 1
    squares = (changes.square().sum(0) - (signs @ changes).square() / count).clamp(min=0)
    steadied = (count - 1) * squares + _BORROWED * squares.mean(1, keepdim=True)
    variance = steadied / (count - 1 + _BORROWED) * count / (count - 1)
    difference = _weights(products, members) - _weights(products, 1 - members)
    return (difference / variance**0.5).where(variance > 0, 0)


def _step_down(size: np.ndarray) -> np.ndarray:
    """Return Westfall and Young's p-values: each edge against the largest of it and the weaker."""
    order = np.argsort(size[0], kind="stable")
    reached = (np.maximum.accumulate(size[:, order], 1) >= _TIE * size[0, order]).mean(0)
    return np.maximum.accumulate(reached[::-1])[::-1][np.argsort(order)]


def _any_difference(size: np.ndarray) -> float:
    """Test for one clear difference and for many faint ones, and correct for trying both."""
    statistics = (size.max(1), (size**2).sum(1))
    below = np.max([np.searchsorted(np.sort(own), _TIE * own) for own in statistics], 0)
    return float((below >= below[0]).mean())


def _possible_edges(network: Network) -> pd.DataFrame:
    layout, names = Layout(network.p, network.lags), pd.Index(network.node_names)
    rows, targets = np.indices(layout.shape).reshape(2, -1)
    one, other = np.triu_indices(network.p, 1)
    lag = np.concatenate([layout.lag(rows), np.zeros_like(one)])
    return pd.DataFrame(
        {
            "source": names[np.concatenate([layout.source(rows), one])],
            "target": names[np.concatenate([targets, other])],
            "graph": np.where(lag > 0, "transition", "dependence"),
            "lag": lag,
        }
    )


def _check_sizes(
    subjects: Subjects, in_first: np.ndarray, usable: np.ndarray, paired: bool
) -> None:
    one, other = int((usable & in_first).sum()), int((usable & ~in_first).sum())
    if min(one, other) < 2:
        raise ValueError(
            f"The groups have {one} and {other} subjects with lagged pairs, and each needs at "
            "least 2. Pass each group as a mapping from its subjects' names to their series."
        )
    if empty := [name for name, used in zip(subjects.names, usable, strict=True) if not used]:
        warn(f"Subjects {quote_names(empty)} have no lagged pairs, and are left out.", DataWarning)
    splits = 2**one if paired else math.comb(one + other, one)
    if (least := (1 + (one == other)) / splits) > _USUAL_LEVEL:
        warn(
            f"With {one} and {other} subjects no p-value can be much below {least:.2g}, however "
            f"the groups differ. It takes about {6 if paired else 4} in each to reach 0.05.",
            FitWarning,
        )

"""Choose the number of lags, from stepwise regressions that need no p-by-p matrix."""

import math

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.panel import Panel, unit_rows
from torchjgse.fit import criteria
from torchjgse.fit.settings import Settings
from torchjgse.notes import Notes, decided, doubted
from torchjgse.penalty_names import family

_FEWEST_PAIRS = 10
"""Lags that would leave fewer lagged pairs, or under half of those at lag 1, are not tried."""

_FEW_LAGS = 5
"""Up to so many are compared on the pairs that they leave. More would cost pairs, and so power."""

_PAIRS_PER_LAG = 5
"""Beyond those, a series must have so many pairs for each lag that is tried. An average uses
all its lags, and loses the first rows to them, so it must have twice as many."""

_MOST_PRODUCTS, _MOST_VALUES, _MOST_TARGETS, _FEWEST_TARGETS = 2e9, 3e7, 400, 8
"""A spread of the nodes are the targets: as many as keep one pass over all the sources to so many
multiplications, and their predictors to so many numbers."""

_MOST_PARENTS, _PASSES = 30, 6
"""Of one target: other nodes at all lags together, and at one lag."""

_COST_OF_REACH = 4.0
"""In deviance, times the log of the lags: a chance edge at some late lag must not decide."""


_CHEAP_PREDICTORS = 500
"""A ridge can use lags that are each too weak to show, so it gets up to so many predictors."""

_LEAST_NEW = 1e-3
"""A predictor of which the others leave less than this length is only rounding, in float32."""


class _Stepwise:
    """Each target's residuals, with an orthonormal basis of the predictors that it has taken.

    ``present`` is ``(targets, rows)``. Each lagged pair has a row in each of ``layers`` stretches.
    """

    def __init__(self, present: Tensor, room: int, layers: int) -> None:
        self.residuals, self.layers = unit_rows(present), layers
        self.basis = present.new_zeros(len(present), room, present.shape[-1])
        self.taken = torch.zeros(len(present), dtype=torch.int64, device=present.device)

    def offer(self, predictors: Tensor, bar: float) -> Tensor:
        """Offer each target one predictor of unit length. Return the squared z of each.

        Those above ``bar`` are taken. The statistic estimates its own variance from the products,
        so that outliers and spells of high volatility do not inflate it.
        """
        basis = self.basis[:, : int(self.taken.max())]
        new = predictors - (predictors[:, None] @ basis.mT @ basis)[:, 0]
        length = new.norm(dim=-1, keepdim=True)
        room = (self.taken < self.basis.shape[1])[:, None]
        new = (new / length).where((length > _LEAST_NEW) & room, 0)
        slope = (new * self.residuals).sum(-1, keepdim=True)
        left = self.residuals - slope * new
        # The old residuals make the test timid at a strong drive, the new bold at an outlier.
        variance = sum(
            (new * rest).unflatten(-1, (self.layers, -1)).sum(-2).square().sum(-1)
            for rest in (self.residuals, left)
        )
        squares = (2 * slope[:, 0].square() / variance).nan_to_num(0, 0)
        takers = (squares > bar).nonzero()[:, 0]
        self.basis[takers, self.taken[takers]] = new[takers]
        self.residuals[takers] = left[takers]
        self.taken[takers] += 1
        return squares


def choose_lags(panel: Panel, settings: Settings) -> tuple[int, list[float], Notes]:
    """Return the lags for a ``panel`` that has one, and the score of each order. Lower is better.

    Ridges shrink late lags away by themselves, so forecasts take as many as the rows allow.
    """
    if settings.graphs == "dependence":
        return 1, [], decided("Chose 1 lag, as there is no transition graph to use more.")
    name = family(settings.penalty)
    most = _most_lags(panel, settings.max_lags, _PAIRS_PER_LAG * (2 if name == "average" else 1))
    if name == "average":
        return most, [], decided(f"Took {most} lag{'s' * (most > 1)}, which the fit will weigh.")
    scores = _scores(panel, most, settings)
    if scores.argmin() < _FEW_LAGS < most:
        few = _scores(panel, _FEW_LAGS, settings)
        scores = np.append(few, scores[_FEW_LAGS:] - scores.min() + few.min())
    best = int(scores.argmin()) + 1
    if name == "minnesota":
        best = max(best, min(most, _CHEAP_PREDICTORS // panel.p))
    notes = decided(
        f"Chose {best} lag{'s' * (best > 1)} by extended BIC, having tried up to {most}."
    )
    if best == most > 1 and name != "minnesota":
        notes += doubted(f"The most lags tried, {most}, scored best; consider a higher max_lags.")
    return best, scores.tolist(), notes


def _most_lags(panel: Panel, limit: int, pairs_per_lag: int) -> int:
    """Return the most lags, up to ``limit``, that leave enough lagged pairs."""
    most = min(limit, max(min(_FEW_LAGS, panel.n // 2 + 1), panel.n // pairs_per_lag))
    while most > 1 and panel.with_lags(most).n < max(panel.n / 2, _FEWEST_PAIRS):
        most -= 1
    return most


def _scores(whole: Panel, most: int, settings: Settings) -> np.ndarray:
    """Offer each target its own value at each lag in turn, and then the others that fit best.

    All lags are weighed on the same pairs. Fewer lags would leave more pairs, each with as much to
    say, so the evidence counts in proportion to those.
    """
    panel, lags, gains = whole.with_lags(most), np.arange(1, most + 1), []
    n, (fits, targets) = panel.n, _regressions(panel)
    for lag in settings.bar("Choosing lags", range(1, most + 1)):
        past = unit_rows(panel.at_lag(lag))
        own = _gain(fits.offer(past[targets], math.log(n)), len(targets), n)
        gains.append(own + _gain(_offer_others(fits, past, targets), len(targets) * panel.p, n))
    pairs = (whole.ages.cpu().numpy() >= lags[:, None]).sum(1)
    return _COST_OF_REACH * np.log(lags) - np.cumsum(gains) * pairs / pairs[-1]


def _regressions(panel: Panel) -> tuple[_Stepwise, Tensor]:
    """Return empty regressions of a spread of the nodes, and those nodes."""
    n, p = panel.n, panel.p
    room = min(panel.lags + _MOST_PARENTS, n // 2)
    count = min(_MOST_PRODUCTS / (n * p), _MOST_VALUES / (n * room), _MOST_TARGETS)
    targets = torch.arange(0, p, math.ceil(p / max(count, _FEWEST_TARGETS)), device=panel.device)
    return _Stepwise(panel.at_lag(0, targets), room, panel.layers), targets


def _offer_others(fits: _Stepwise, past: Tensor, targets: Tensor) -> Tensor:
    """Offer each target the other node that fits its residuals best, until none is taken."""
    bar, squares = math.log(past.shape[-1] / fits.layers * len(past)), []
    offered = targets[:, None]
    for _ in range(min(_PASSES, len(past) - 1)):
        best = (fits.residuals @ past.mT).abs_().scatter_(1, offered, -1).argmax(1)
        offered = torch.cat([offered, best[:, None]], 1)
        squares.append(fits.offer(past[best], bar))
        if not bool((squares[-1] > bar).any()):
            break
    return torch.cat(squares) if squares else past.new_zeros(0)


def _gain(squares: Tensor, slots: int, n: int) -> float:
    """Return the most by which some of these edges lower the extended BIC, with gamma 1."""
    totals = squares.sort(descending=True).values.cumsum(0).tolist()
    gains = (
        total - edges * math.log(n) - 2 * criteria.log_choices(slots, edges)
        for edges, total in enumerate([0.0, *totals])
    )
    return max(gains)

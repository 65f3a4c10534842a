"""Choose the number of lags, from stepwise regressions that need no p-by-p matrix."""

import math

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.panel import Panel, unit_rows
from torchjgse.data.source import SeriesSource
from torchjgse.penalty_names import family
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.stepwise import Stepwise
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings

_FEWEST_PAIRS = 10
"""Lags that would leave fewer lagged pairs, or under half of those at lag 1, are not tried."""

_FEW_LAGS = 5
"""Up to so many are compared on the pairs that they leave. More would cost pairs, and so power."""

_PAIRS_PER_LONG_LAG = 5
"""Beyond those, a series must have so many pairs for each lag that is tried."""

_MOST_PRODUCTS, _MOST_VALUES, _MOST_TARGETS, _FEWEST_TARGETS = 2e9, 3e7, 400, 8
"""A spread of the nodes are the targets: as many as keep one pass over all the sources to so many
multiplications, and their predictors to so many numbers."""

_MOST_PARENTS, _PASSES = 30, 6
"""Of one target: other nodes at all lags together, and at one lag."""

_COST_OF_REACH = 4.0
"""In deviance, times the log of the lags: a chance edge at some late lag must not decide."""

_COST_OF_LAG = 3.0
"""The same for each lag, for forecasts. There weak effects count too, and chance adds to them."""

_WORTHWHILE = 3e-6
"""For forecasts, a lag must also lower the error by this share for each node, up to 100 nodes. The
time of a fit grows with the square of the predictors."""

_CHEAP_PREDICTORS = 500
"""A long memory fades out by lags that are each too weak to show, and that a ridge can still use.
So forecasts get more lags than showed, up to so many predictors."""

_TAIL, _PAIRS_PER_TAIL_LAG = 1.5, 40
"""Many lags that showed are lengthened by this factor, where pairs abound."""

_LONG_MEMORY, _PAIRS_PER_MEMORY_LAG = 12.0, 7
"""Where means of the later lags gain this deviance, all the lags that the pairs allow are taken."""


def choose_lags(source: SeriesSource, settings: Settings) -> tuple[int, Notes]:
    """Return the lags up to which the evidence outweighs the cost.

    Where they are to be chosen, ``source`` has one lag, and ``settings`` are still as given.
    """
    if isinstance(settings.lags, int):
        return settings.lags, Notes()
    if settings.graphs == "dependence":
        return 1, decided("Chose 1 lag, as there is no transition graph to use more.")
    panel = source.panel()
    most = min(
        settings.max_lags, max(min(_FEW_LAGS, panel.n // 2 + 1), panel.n // _PAIRS_PER_LONG_LAG)
    )
    while most > 1 and panel.with_lags(most).n < max(panel.n / 2, _FEWEST_PAIRS):
        most -= 1
    best = _best_lags(panel.with_lags(most), settings)
    if best <= _FEW_LAGS < most:
        best = _best_lags(panel.with_lags(_FEW_LAGS), settings)
    found = best
    if _for_forecasts(settings):
        best = max(best, _with_tail(panel, best, min(most, _CHEAP_PREDICTORS // panel.p)))
    aim = "what each adds to the forecasts" if _for_forecasts(settings) else "extended BIC"
    notes = decided(f"Chose {best} lag{'s' * (best > 1)} by {aim}, having tried up to {most}.")
    if found == most > 1:
        notes += doubted(f"The most lags tried, {most}, scored best; consider a higher max_lags.")
    return best, notes


def _for_forecasts(settings: Settings) -> bool:
    return settings.criterion == "cv" or family(settings.penalty) == "minnesota"


def _with_tail(panel: Panel, shown: int, most: int) -> int:
    """Return how far to look back, if the evidence ends at the lag ``shown``."""
    furthest = min(most, panel.n // _PAIRS_PER_MEMORY_LAG)
    if furthest > shown and _has_long_memory(panel.with_lags(furthest), shown):
        return furthest
    tail = min(round(_TAIL * shown), most, panel.n // _PAIRS_PER_TAIL_LAG)
    return tail if shown > _FEW_LAGS else shown


def _best_lags(panel: Panel, settings: Settings) -> int:
    """Offer each target its own value at each lag in turn, and then the others that fit best."""
    n, p, forecasts = panel.n, panel.p, _for_forecasts(settings)
    fits, targets = _regressions(panel)
    gains = []
    for lag in settings.bar("Choosing lags", range(1, panel.lags + 1)):
        past = unit_rows(panel.at_lag(lag))
        own = fits.offer(past[targets], 1.0 if forecasts else math.log(n))
        gain = _gain(own, len(targets), n)
        if forecasts:
            gain = max(gain, _pooled_gain(own))
        gains.append(gain + _gain(_offer_others(fits, past, targets), len(targets) * p, n))
    lags, price = np.arange(1, panel.lags + 1), _WORTHWHILE * min(p, 100) * n * len(targets)
    costs = (_COST_OF_LAG + price) * lags if forecasts else _COST_OF_REACH * np.log(lags)
    return int((np.cumsum(gains) - costs).argmax()) + 1


def _has_long_memory(panel: Panel, lags: int) -> bool:
    """Return whether the nodes' own pasts beyond ``lags`` help, as means over doubling spans."""
    fits, targets = _regressions(panel)
    for lag in range(1, lags + 1):
        past = unit_rows(panel.at_lag(lag))
        fits.offer(past[targets], 1.0)
        _offer_others(fits, past, targets)
    gains = []
    while lags < panel.lags:
        span = range(lags + 1, (lags := min(2 * lags, panel.lags)) + 1)
        mean = torch.stack([panel.at_lag(lag, targets) for lag in span]).mean(0)
        gains.append(_pooled_gain(fits.offer(unit_rows(mean), 1.0)))
    return sum(gains) > _LONG_MEMORY


def _regressions(panel: Panel) -> tuple[Stepwise, Tensor]:
    """Return empty regressions of a spread of the nodes, and those nodes."""
    n, p = panel.n, panel.p
    room = min(panel.lags + _MOST_PARENTS, n // 2)
    count = min(_MOST_PRODUCTS / (n * p), _MOST_VALUES / (n * room), _MOST_TARGETS)
    targets = torch.arange(0, p, math.ceil(p / max(count, _FEWEST_TARGETS)), device=panel.device)
    return Stepwise(panel.at_lag(0, targets), room, panel.layers), targets


def _offer_others(fits: Stepwise, past: Tensor, targets: Tensor) -> Tensor:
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


def _pooled_gain(squares: Tensor) -> float:
    """Return the deviance that a ridge gains from effects which are each too weak to be edges."""
    mean = max(float(squares.mean()), 1.0)
    return len(squares) * (mean - 1 - math.log(mean))

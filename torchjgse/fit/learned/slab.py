"""How large an edge is, if it is there: a mixture of normals whose weights are learned."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

_SMALLEST = 2.0
"""The smallest centre, in standard errors. Smaller effects cannot be told from the spike, and a
slab that held them would take noise for edges."""

_RATIO, _WIDTH = 1.6, 1 / 3
"""Each centre is this multiple of the last, and its deviation this share of it, so that
neighbours overlap and none reaches zero."""

_NEGLIGIBLE = 30.0
"""In the log. Smaller shares would underflow, which is slow on a CPU."""

_CHUNK = 2**15
"""Entries are weighed so many at a time, which keeps their mixtures in the cache."""


class Weighed(NamedTuple):
    """Each entry's mean, variance and log-odds of being an edge; and the entries in each normal."""

    mean: Tensor
    variance: Tensor
    log_odds: Tensor
    counts: Tensor


@dataclass(frozen=True, eq=False)
class Slab:
    """Signed ``centres``, and a row of ``weights`` for each kind of entry."""

    centres: Tensor
    weights: Tensor

    @classmethod
    def flat(cls, error: float, kinds: int, device: torch.device) -> Self:
        """Spread the centres evenly in the log, from a few standard errors to beyond 1."""
        count = max(int(math.log(1 / (_SMALLEST * error), _RATIO)), 0) + 2
        sizes = _SMALLEST * error * _RATIO ** torch.arange(count, device=device).float()
        centres = torch.cat([-sizes, sizes])
        return cls(centres, centres.new_full((kinds, len(centres)), 1 / len(centres)))

    def posterior(
        self, estimate: Tensor, variance: Tensor, log_odds: Tensor, kind: Tensor
    ) -> Weighed:
        """Weigh normal estimates against the spike at zero, given their prior ``log_odds``."""
        if len(estimate) <= _CHUNK:
            return self._weigh(estimate, variance, log_odds, kind)
        chunks = zip(*(v.split(_CHUNK) for v in (estimate, variance, log_odds, kind)), strict=True)
        *by_entry, counts = zip(*(self._weigh(*chunk) for chunk in chunks), strict=True)
        mean, spread, odds = map(torch.cat, by_entry)
        return Weighed(mean, spread, odds, torch.stack(counts).sum(0))

    def evidence(self, estimate: Tensor, variance: Tensor, kind: Tensor) -> Tensor:
        """Return the log Bayes factor of the slab against the spike."""
        chunks = zip(*(v.split(_CHUNK) for v in (estimate, variance, kind)), strict=True)
        return torch.cat([_normalised(self._logs(*chunk)[0])[1] for chunk in chunks])

    def learned(self, counts: Tensor) -> Self:
        """Take EM's step on the weights. One entry's worth of weight is spread over all."""
        counts = counts + 1 / len(self.centres)
        return replace(self, weights=counts / counts.sum(1, keepdim=True))

    def _weigh(self, estimate: Tensor, variance: Tensor, log_odds: Tensor, kind: Tensor) -> Weighed:
        logs, trust = self._logs(estimate, variance, kind)
        shares, evidence = _normalised(logs)
        log_odds = log_odds + evidence
        chance = log_odds.clamp(-_NEGLIGIBLE, _NEGLIGIBLE).sigmoid()
        means = self.centres[:, None].lerp(estimate, trust)
        size = (shares * means).sum(0)
        spread = (shares * ((means - size).square() + trust * variance)).sum(0)
        counts = torch.zeros_like(self.weights.T).index_add_(1, kind, shares * chance).T
        return Weighed(
            chance * size, chance * (spread + (1 - chance) * size.square()), log_odds, counts
        )

    def _logs(self, estimate: Tensor, variance: Tensor, kind: Tensor) -> tuple[Tensor, Tensor]:
        """Return each normal's log-likelihood over the spike's, and its trust in the estimate."""
        centres = self.centres[:, None]
        widths = (_WIDTH * centres).square()
        spreads = variance + widths
        gains = estimate.square() / variance - (estimate - centres).square_().div_(spreads)
        logs = gains.sub_((spreads / variance).log_()).div_(2)
        return logs.add_(self.weights.log().T.index_select(1, kind)), widths / spreads


def _normalised(logs: Tensor) -> tuple[Tensor, Tensor]:
    """Return the shares of the normals, and the log of their sum."""
    top = logs.amax(0)
    terms = logs.sub_(top).clamp_(min=-_NEGLIGIBLE).exp_()
    total = terms.sum(0)
    return terms.div_(total), total.log_().add_(top)

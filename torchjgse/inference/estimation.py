"""How much the error of an estimated network adds to the error of its forecasts.

A forecast from k estimated terms gains about k/n of its variance, and the fit understates that
variance by as much again. This holds at any step, with k replaced by the terms that matter there.
Terms are counted node by node, as if uncorrelated, so nothing here needs a dense matrix.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import scipy.signal
import scipy.sparse

from torchjgse.data.support import on_host
from torchjgse.network import Coefficients, Network
from torchjgse.penalty_names import family

_FEWEST_FREE = 3
"""The degrees of freedom that are left to a node with as many terms as there are pairs."""

_SHRINKAGE = 0.72
"""A tuned penalty is undone as if it were a garrote at this many standard errors.

It, `_SEARCH` and `_WANDERING` are the values at which fits of 30 to 100 simulated pairs cover best.
"""

_SEARCH = 0.65
"""A drive that was selected for its fit costs so many terms more than one that was given."""

_OWN_LAG_BIAS = 2.0
"""Least squares takes about this share, over n, off an autoregressive coefficient (Kendall)."""

_WANDERING = 5.0
"""A forecast shows only part of how far a persistent node is from its fitted mean, and the bias of
its coefficient multiplies the squared error there."""

Variances = Callable[[Coefficients, int], np.ndarray]
"""Gives the ``(steps, nodes)`` variances of the forecast errors of a system that is known."""


class Estimation(NamedTuple):
    """A fit to ``n`` pairs, with ``known_terms`` in each equation besides those of B.

    If it is ``validated``, its noise is that of held-out rows, and so holds the error of B already.
    """

    n: int
    known_terms: int
    penalised: bool
    validated: bool = False

    @classmethod
    def of(cls, network: Network) -> Self | None:
        """Return how a network was estimated, or None if it does not say."""
        facts, own = network.provenance, network.adjustment
        if facts is None or not (n := facts.worth or facts.n_pairs):
            return None
        # What the pairs are worth is net of these terms, and the noise variance is not.
        terms = (own.known.size + own.effects.size + own.loadings.size) // network.p if own else 0
        given = facts.options.get("lambda_b")
        penalised = given is None or bool((np.nan_to_num(on_host(given), posinf=0) > 1 / n).any())
        if family(facts.penalty) == "average" and facts.options.get("fdr") is None:
            return cls(n + terms, 1 + terms, False, True)
        return cls(n + terms, 1 + terms, penalised and facts.options.get("fdr") is None)

    def spread(
        self, system: Coefficients, variances: Variances, steps: int, remoteness: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared scale and the degrees of freedom of Student's t, ``(steps, nodes)``.

        ``remoteness`` is the square of each node's next forecast, standardised as in the fit.
        """
        n, nodes, system = self.n, len(remoteness), self._unshrunk(system)
        layout, B = system.layout, system.B.tocoo()
        shown = (B.col < nodes) & (layout.source(B.row) < nodes)
        shown &= (B.row == B.col) | (not self.validated)
        sources, targets = layout.source(B.row[shown]), B.col[shown]

        def over_parents(values: np.ndarray) -> np.ndarray:
            return np.stack([np.bincount(targets, row, nodes) for row in values])

        # Further on, a coefficient multiplies a forecast, which has only a share of the variance
        # of its node. For a first-order autoregression this ratio is that share.
        ahead, known = np.arange(1, max(steps, 2)), variances(system, 2 * max(steps - 1, 1))
        free = (n - self.known_terms - np.bincount(targets, minlength=nodes)).clip(_FEWEST_FREE)
        shares = 1 - (2 - known[2 * ahead - 1] / known[ahead - 1]).clip(0) * n / free
        shares, known = np.vstack([np.ones(nodes), shares.clip(0)]), known[:steps]
        waited = (np.arange(1, steps + 1)[:, None] - layout.lag(B.row[shown])).clip(0)
        weights = 1 + _SEARCH * self.penalised * (sources != targets)
        counts, gains = over_parents(weights * shares[waited, sources]), _increments(known)
        error = scipy.signal.fftconvolve(gains, counts, axes=0)[:steps].clip(0)

        # The error of an intercept is the same at every step, and so piles up. So does that of the
        # coefficient of a persistent node, the more so the further that node has wandered.
        piled = _increments(variances(_cumulated(system), steps)) if steps > 1 else known
        memory = over_parents(B.data[None, shown] * (sources == targets))[0].clip(0, 1)
        lasting = memory[sources] ** np.arange(steps)[:, None]
        error += piled + (self.known_terms - 1) * known
        error += over_parents(lasting) * (piled - known).clip(0)
        unusual = _WANDERING * memory * (remoteness - shares[1]).clip(0)
        wandering = over_parents(lasting * unusual[sources]) * piled

        terms = error / known
        left = np.maximum(n - terms, free)
        freedom = (left * (terms[0] / terms).clip(max=1)).clip(_FEWEST_FREE)
        return known + error * (n + left) / left**2 + wandering / left, freedom

    def _unshrunk(self, system: Coefficients) -> Coefficients:
        """Undo what pulls B towards zero: through a shrunk B, shocks fade too soon."""
        B, precision = system.B.tocoo(copy=True), system.Omega.diagonal()
        sources = system.layout.source(B.row)
        if self.penalised:
            squared_error = precision[sources] / precision[B.col] / self.n
            root = np.sqrt(B.data**2 + 4 * _SHRINKAGE**2 * squared_error)
            B.data = (B.data + np.sign(B.data) * root) / 2
        B.data *= 1 + (sources == B.col) * (not self.validated) * _OWN_LAG_BIAS / self.n
        return replace(system, B=B.tocsr())


def _increments(totals: np.ndarray) -> np.ndarray:
    return np.diff(totals, axis=0, prepend=0)


def _cumulated(system: Coefficients) -> Coefficients:
    """Return the system whose series are the running sums of this one's."""
    p = system.layout.p
    changes = scipy.sparse.vstack([system.B, scipy.sparse.csr_array((p, p))])
    levels = scipy.sparse.vstack([scipy.sparse.eye_array(p), -system.B])
    return replace(system, B=scipy.sparse.csr_array(changes + levels))

"""What is believed of the shared network and of each subject's, and one sweep to improve it.

A subject's Omega is ``D (I - R) D``. The partial correlations R and the logarithms of the diagonal
are shared and changed apart, so that someone who is merely noisier keeps everyone's graph. B and D
have the Gaussian likelihood. R has that of each residual given the others, which needs no inverse
and leaves disjoint node pairs independent. All subjects are updated at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from tqdm.auto import tqdm

from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.groups.prior import Entries
from torchjgse.groups.products import Products
from torchjgse.solvers.likelihood import diagonal, identity_like, inner, log_determinant, outer

MOST_SWEEPS = 500
"""After which the fit warns that it has not converged."""


_TOLERANCE = 0.02
"""In standard errors: the largest move of any entry in the last sweep."""

_REFILLS, _SWEEPS_BETWEEN = 4, 5
"""Cells filled under the pooled network hide the changes. Each refill recovers most of the rest."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """B and Omega, stacked: the shared ones first, then each subject's."""

    B: Tensor
    Omega: Tensor
    sweeps: int
    converged: bool


def estimate(
    products: Products,
    B: Tensor,
    Omega: Tensor,
    refill: Callable[[Tensor, Tensor], Products] | None,
    *,
    progress: bool,
) -> Estimate:
    """Learn the prior, select edges and changes, and refit them. B and Omega are the start.

    ``refill`` returns the products that are expected under the subjects' stacked B and Omega.
    """
    # The prior's widths are for nodes that vary by 1 within a subject. Sweeps depend on the order
    # of the nodes, so that comes from the data, by autocorrelation, and not from the user.
    scale, layout = products.spread(), Layout.of(B)
    ratio, squares = scale / scale.tile(layout.lags)[:, None], outer(scale, scale)
    order = (diagonal(products.xy).sum(0) / diagonal(products.yy).sum(0)).argsort()

    def prepared(products: Products) -> Products:
        return products.rescaled(scale).reordered(order)

    def graphs() -> tuple[Tensor, Tensor]:
        B, Omega = state.graphs()
        B, Omega = _reordered(B, Omega, order.argsort())
        return B * ratio, Omega / squares

    def settle(most: int) -> bool:
        for _ in tqdm(range(most), "Sweeps over the subjects", disable=not progress, leave=False):
            moves.append(state.sweep())
            if moves[-1] < _TOLERANCE:
                return True
        return False

    state = Posterior(prepared(products), *_reordered(B / ratio, Omega * squares, order))
    moves: list[float] = []
    if refill is not None:
        for _ in range(_REFILLS):
            settle(_SWEEPS_BETWEEN)
            state.products = prepared(refill(*(stack[1:] for stack in graphs())))
    learned = settle(MOST_SWEEPS)
    for entries in state.kinds:
        entries.select()
    refitted = settle(MOST_SWEEPS)
    return Estimate(*graphs(), len(moves), learned and refitted)


def _reordered(B: Tensor, Omega: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    rows = lagged_nodes(nodes, *Layout.of(B))
    return B[..., rows, :][..., nodes], Omega[..., nodes, :][..., nodes]


_START_WIDTH = 0.3
"""Subjects start as if every entry changed this far. Edges that hide each other then show."""

_NOISE_UNIT = 4.0
"""Logarithms of noise variances differ about this many times as much as coefficients do."""

_LEAST_EIGENVALUE = 1e-3
"""Of ``I - R`` while it weighs the equations, as it need not be definite on the way."""

_LEAST_NOISE = 1e-6
"""As a share of a node's variance. It keeps a node that is predicted exactly finite."""

_RETREATS = (0.99, 0.97, 0.94, 0.9, 0.8, 0.6, 0.3, 0.0)
_LOYALTY = 2.0
"""The log-likelihood that scaling partial correlations back must gain, to be preferred."""


class Posterior:
    """The entries in their four kinds, and the order in which they are visited."""

    def __init__(self, products: Products, B: Tensor, Omega: Tensor):
        self.products, subjects, p = products, len(products.n), len(Omega)
        self.nodes = torch.arange(p, device=B.device)
        # A round of B has one entry from each column, in different rows. Two such entries interact
        # only by the product of two correlations, so they can move together.
        self.rounds = (torch.arange(len(B), device=B.device)[:, None] + self.nodes) % len(B)
        is_own = [shift % p == 0 for shift in range(len(B))]
        self.shifts = [[n for n, own in enumerate(is_own) if own == kind] for kind in (True, False)]
        self.transitions = [
            Entries(B[self.rounds[shifts], self.nodes].flatten(), subjects)
            for shifts in self.shifts
        ]
        # A round of R has the node pairs of one sum modulo p, no two of which share a node.
        pairs = torch.triu_indices(p, p, 1)
        rounds = [(pairs.sum(0) % p == total).nonzero()[:, 0] for total in range(p)]
        self.pairs = pairs.to(B.device)
        self.matchings = [places.to(B.device) for places in rounds if len(places)]
        root = diagonal(Omega).sqrt()
        self.partial = Entries(-(Omega / outer(root, root))[tuple(self.pairs)], subjects)
        self.noise = Entries(diagonal(Omega).log(), subjects, unit=_NOISE_UNIT, sparse=False)
        self.kinds = [self.noise, self.partial, *self.transitions]
        self.whole_step = B.new_ones(())
        self._start_apart(B, Omega)

    def sweep(self) -> float:
        """Update every entry and then the priors. Return the largest move, in standard errors."""
        residuals = self._residuals()
        moves = [self._sweep_noise(residuals), *self._sweep_partial(residuals)]
        moves += self._sweep_transitions()
        for entries in self.kinds:
            entries.learn()
        return float(torch.stack(moves).max())

    def graphs(self) -> tuple[Tensor, Tensor]:
        """Return B and a definite Omega, stacked: the shared ones, then each subject's."""
        noise, partial, *transitions = (
            torch.cat([entries.shared[None], entries.exact()]) for entries in self.kinds
        )
        unit, root = self._unit_precision(partial), (noise / 2).exp()
        scaled, n = self._residuals() * outer(root[1:], root[1:]), self.products.n
        shared = _retreat(unit[:1], identity_like(unit), scaled.sum(0)[None], n.sum()[None])
        changes = unit[1:] - unit[:1]
        own = _retreat((shared + changes).where(unit[1:] != 0, 0), shared, scaled, n)
        return self._transition(transitions), torch.cat([shared, own]) * outer(root, root)

    def _start_apart(self, B: Tensor, Omega: Tensor) -> None:
        """Start each subject from their own dense fit, drawn towards B and Omega."""
        products, imagined = self.products, _START_WIDTH**-2
        ridge = imagined * identity_like(products.xx)
        B = B + torch.linalg.solve(products.xx + ridge, products.xy - products.xx @ B)
        for entries, shifts in zip(self.transitions, self.shifts, strict=True):
            entries.own = B[:, self.rounds[shifts], self.nodes].flatten(1)
        imagined += len(Omega)
        Omega = torch.linalg.inv(self._residuals() + imagined * torch.linalg.inv(Omega))
        root = diagonal(Omega).sqrt()
        self.partial.own = -(Omega / outer(root, root))[:, self.pairs[0], self.pairs[1]]
        self.noise.own = (diagonal(Omega) * (products.n[:, None] + imagined)).log()

    def _sweep_transitions(self) -> list[Tensor]:
        xx, varies = self.products.xx, self.products.varies
        unit, largest = self._definite()
        root = (self.noise.own / 2).exp() * varies
        Omega = unit * outer(root, root)
        # The largest eigenvalue bounds how far a round's moves can overshoot together.
        step = (1.5 / largest).clamp(max=1)
        B = self._transition([entries.own for entries in self.transitions])
        unexplained, moves = self.products.xy - xx @ B, []
        for entries, shifts in zip(self.transitions, self.shifts, strict=True):
            for number, shift in enumerate(shifts):
                rows, places = self.rounds[shift], self.nodes + number * len(self.nodes)
                information = diagonal(xx)[:, rows] * diagonal(Omega)
                gradient = (unexplained[:, rows] * Omega).sum(-1)
                moved = entries.update(places, gradient, information, step)
                unexplained -= xx[:, :, rows] * moved[:, None]
                moves.append(_in_errors(moved / step, information))
        return moves

    def _sweep_partial(self, residuals: Tensor) -> list[Tensor]:
        root, varies = (self.noise.own / 2).exp(), self.products.varies
        scaled, moves = residuals * outer(root, root), []
        unit = self._unit_precision(self.partial.own)
        for places in self.matchings:
            one, other = self.pairs[:, places]
            gradient = (scaled[:, one] * unit[:, other] + scaled[:, other] * unit[:, one]).sum(-1)
            curvature = diagonal(scaled)[:, one] + diagonal(scaled)[:, other]
            # A node pair is in two regressions. This weight makes the gradient's variance equal to
            # its slope, as a likelihood's is.
            weight = curvature / (curvature + 2 * self.products.n[:, None].clamp(min=1))
            weight = weight * varies[:, one] * varies[:, other]
            information = weight * curvature
            moved = self.partial.update(places, weight * gradient, information, self.whole_step)
            unit[:, one, other] = unit[:, other, one] = -self.partial.own[:, places]
            moves.append(_in_errors(moved, information))
        return moves

    def _sweep_noise(self, residuals: Tensor) -> Tensor:
        """Take a scoring step in all of a subject's D, whose ratios strong factors tie together."""
        root, varies = (self.noise.own / 2).exp(), self.products.varies
        terms = self._definite()[0] * residuals * outer(root, root)
        n = self.products.n.clamp(min=1)[:, None]
        covariance = torch.linalg.inv((terms + n[..., None] * identity_like(terms)) / 4)
        move = (covariance * (varies * (n - terms.sum(-1)) / 2)[:, None]).sum(-1)
        information = varies / diagonal(covariance)
        moved = self.noise.update(self.nodes, move * information, information, self.whole_step)
        return _in_errors(moved, information)

    def _definite(self) -> tuple[Tensor, Tensor]:
        """Return each subject's ``I - R``, made definite, and its largest eigenvalue."""
        values, vectors = torch.linalg.eigh(self._unit_precision(self.partial.own))
        return (vectors * values.clamp(min=_LEAST_EIGENVALUE)[:, None]) @ vectors.mT, values[:, -1:]

    def _residuals(self) -> Tensor:
        """Return the expected products of each subject's residuals."""
        B = self._transition([entries.own for entries in self.transitions])
        variance = self._transition([entries.variance for entries in self.transitions])
        doubt = (diagonal(self.products.xx)[..., None] * variance).sum(-2)
        doubt += _LEAST_NOISE * self.products.n[:, None]
        varies = self.products.varies
        return (self.products.residuals(B) + torch.diag_embed(doubt)) * outer(varies, varies)

    def _transition(self, parts: list[Tensor]) -> Tensor:
        B = parts[0].new_zeros(len(parts[0]), *self.rounds.shape)
        for part, shifts in zip(parts, self.shifts, strict=True):
            B[:, self.rounds[shifts], self.nodes] = part.view(len(B), len(shifts), len(self.nodes))
        return B

    def _unit_precision(self, partial: Tensor) -> Tensor:
        upper = partial.new_zeros(len(partial), len(self.nodes), len(self.nodes))
        upper[:, self.pairs[0], self.pairs[1]] = partial
        return identity_like(upper) - upper - upper.mT


def _in_errors(moved: Tensor, information: Tensor) -> Tensor:
    return (moved.abs() * information.sqrt()).max()


def _retreat(unit: Tensor, safe: Tensor, residuals: Tensor, n: Tensor) -> Tensor:
    """Move each ``I - R`` towards a definite one, if the Gaussian likelihood asks for it."""
    best = unit
    highest = (n * log_determinant(unit) - inner(unit, residuals)) / 2 + _LOYALTY
    highest = highest.nan_to_num(-torch.inf)
    for share in _RETREATS:
        trial = safe + share * (unit - safe)
        likelihood = (n * log_determinant(trial) - inner(trial, residuals)) / 2
        better = likelihood > highest
        best, highest = trial.where(better[:, None, None], best), likelihood.where(better, highest)
    return best

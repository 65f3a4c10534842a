"""The posterior of both graphs on their lists of candidates, and the sweep that improves it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.rows import Rows
from torchjgse.data.support import Graph
from torchjgse.fit.learned.entries import Entries
from torchjgse.fit.learned.regressions import Normals
from torchjgse.fit.learned.slab import Slab
from torchjgse.inference.corrections import persistence_inflation
from torchjgse.linalg.sparse import mirror_of, row_of_each, with_values
from torchjgse.solvers.sparse.dependences import NOISE_FLOOR

_DOUBT = 2 / 3
"""How much of the neighbours' help is not counted on. With none, nodes whose noise nearly follows
from their neighbours' got three times the false drives; with all, simulations lost 0.01 of F1."""

_TRUST = 0.8
"""B is fitted under this share of Omega's links. The regressions give an Omega that may be a little
indefinite, under which B would run away. The efficiency that is lost is of second order."""

_SETBACK = 2.0
"""Dropping false edges raises a node's residual variance by less than this factor. A larger rise
means that the sweeps are running away, as they can among series that follow from each other."""

_MOST_FREEDOM = 0.75
"""A node's fitted terms are taken to use up at most this share of the rows."""


@dataclass(eq=False)
class Sweeps:
    """B under the joint likelihood, and Omega under the pseudo-likelihood.

    Given all else, a node's noise is a regression on its neighbours' noise. What that leaves, the
    node's ``errors``, is ``residuals @ Omega`` over Omega's diagonal.

    Attributes
    ----------
    rows : Rows
    B, Omega : Entries
    residuals : Tensor, shape (p, rows)
    diagonal : Tensor, shape (p,)
        Of Omega, for rows of unit length.
    links : Tensor
        Omega's entries among its candidates, likewise.
    least : Tensor, shape (p,)
        The smallest variance that each node's residuals have had.
    """

    rows: Rows
    B: Entries
    Omega: Entries
    residuals: Tensor
    diagonal: Tensor
    links: Tensor
    least: Tensor

    @classmethod
    def start(cls, rows: Rows) -> Self:
        """Begin with no candidate."""
        (p, lags), error, device = rows.layout, rows.n**-0.5, rows.device
        B = Entries.empty((p, lags * p), 2 * lags, error, device)
        Omega = Entries.empty((p, p), 2, error, device)
        ones = rows.present.new_ones(p)
        return cls(rows, B, Omega, rows.present, ones, Omega.value, ones)

    def weighted(self, residuals: Tensor, trust: float = 1.0) -> Tensor:
        """Return ``Omega @ residuals``, with a share ``trust`` of the entries off its diagonal."""
        product = self.Omega.lists.pattern.times(trust * self.links, residuals)
        return product.addcmul_(self.diagonal[:, None], residuals)

    def errors(self) -> Tensor:
        """Return what is left of each node given all else, in rows of unit length."""
        errors = self.weighted(self.residuals)
        return errors.div_(errors.norm(dim=1, keepdim=True).clamp(min=1e-30))

    def weights(self) -> Tensor:
        """Return the precision of a drive into each node, from a predictor of unit length.

        The neighbours' noise cancels part of a node's own, but only as far as their equations are
        right.
        """
        return self.B.error**-2 / (1 / self.diagonal).lerp(self._variances(), _DOUBT)

    def spurious(self, rows: np.ndarray, targets: np.ndarray) -> Tensor:
        """Return the factor on the variance of these drives, up to 2 among random walks."""
        sources = self.rows.layout.source(rows)
        factor = persistence_inflation(self._memory, sources, targets, self.rows.n)
        return self.rows.send(np.where(sources == targets, 1, factor), torch.float32)

    def relist(self, lists: dict[Graph, csr_array]) -> None:
        """Go on with other candidates, as `Entries.relisted` takes them."""
        if "dependence" in lists:
            self.Omega = self.Omega.relisted(
                lists["dependence"], self.diagonal * self._variances() / self.Omega.error**2
            )
        if "transition" in lists:
            self.B = self.B.relisted(lists["transition"], self.weights())
            explained = self.B.lists.pattern.times(self.B.value, self.rows.past)
            self.residuals = self.rows.present - explained

    def set_errors(self, of_b: float, of_omega: float) -> None:
        """Go on with these standard errors of a correlation, and with slabs to match."""
        self.B, self.Omega = (
            replace(
                old,
                error=error,
                slab=Slab.flat(error, len(old.slab.weights), self.rows.device),
                cavity=Normals(old.cavity.mean, old.cavity.variance * (error / old.error) ** 2),
            )
            for old, error in ((self.B, of_b), (self.Omega, of_omega))
        )

    def sweep(self, count: int) -> None:
        """Improve B and then Omega, so many times."""
        grams = self.B.lists.grams(self.rows.past)
        spurious = self.spurious(self.B.listed.indices, row_of_each(self.B.listed))
        mirror = self.rows.send(mirror_of(self.Omega.listed))
        self._settle_omega(mirror)
        for _ in range(count):
            if self.B.listed.nnz:
                self._improve_b(grams, spurious)
            if self.Omega.listed.nnz:
                self._improve_omega(mirror)
            self._settle_omega(mirror)

    def transitions(self) -> csr_array:
        """Return the posterior mean of B's transpose, on the scale of the source."""
        listed, x, y = self.B.listed, self.rows.deviation_x, self.rows.deviation_y
        units = y[row_of_each(listed)] / x[listed.indices]
        return with_values(listed, self.B.value.cpu().numpy() * units)

    def noise(self) -> np.ndarray:
        """Return the variance of each node's residuals, on the scale of the source."""
        return self._variances().cpu().numpy() * self.rows.deviation_y**2

    def spreads(self, drives: csr_array, links: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return the deviation, per row, of FLOG's gradient in these entries of both graphs."""
        precision = np.sqrt(self.diagonal.cpu().numpy()) / self.rows.deviation_y
        of_b, noise = self.rows.deviation_x[drives.indices], np.sqrt(self.noise())
        return of_b * precision[row_of_each(drives)], noise[links.indices] * noise[
            row_of_each(links)
        ]

    def strengths(self) -> csr_array:
        """Return for each node pair the sum of its likely entries' squares, in standard errors."""
        drives, moves = (own.pairs(0, own.squared_z()) for own in (self.B, self.Omega))
        return csr_array(drives + drives.T + moves.maximum(moves.T))

    def _improve_b(self, grams: list[Tensor], spurious: Tensor) -> None:
        B, pattern, past = self.B, self.B.lists.pattern, self.rows.past
        own = self.diagonal[pattern.rows]
        slope = pattern.sample(self.weighted(self.residuals, _TRUST), past) / own
        fit = B.lists.regress(grams, B.value, slope, self.weights()[pattern.rows], B.sites)
        step = fit.mean - B.value
        # Each node took the others' errors as fixed. Where they move together, all overshoot.
        change = pattern.times(step, past)
        lengths = change.square().sum(1)
        alone = self.diagonal @ lengths
        share = (alone / (self.weighted(change, _TRUST) * change).sum()).nan_to_num(1).clamp(0, 1)
        # A node that this would leave far worse off than it has been takes its own best step.
        self.least = self.least.minimum(self._variances())
        after = self.residuals.addcmul(change, share, value=-1).square_().sum(1)
        best = (torch.linalg.vecdot(self.residuals, change) / lengths).nan_to_num(0).clamp(0, 1)
        shares = share.where(after <= _SETBACK * self.least, best)
        self.residuals = self.residuals.addcmul(change, shares[:, None], value=-1)
        cavity = B.sites.cavity(fit)
        pooled = Normals(cavity.mean, cavity.variance * spurious)
        weighed = B.weighed(fit, cavity, pooled, 1.0)
        self.B = replace(weighed, value=B.value + shares[pattern.rows] * step)

    def _improve_omega(self, mirror: Tensor) -> None:
        Omega, pattern = self.Omega, self.Omega.lists.pattern
        variances = self._variances()
        noise = self.residuals / variances.sqrt()[:, None]
        own = (self.diagonal * variances)[pattern.rows]
        slope, grams = pattern.sample(noise, noise), Omega.lists.grams(noise)
        fit = Omega.lists.regress(grams, 0 * slope, slope, own / Omega.error**2, Omega.sites)
        # Both ends estimate the partial correlation, from the same rows.
        cavity, unit = Omega.sites.cavity(fit), (own / own[mirror]).sqrt()
        weight = 1 / (cavity.variance * unit.square())
        total, both = weight * cavity.mean * unit, weight + weight[mirror]
        pooled = Normals((total + total[mirror]) / both, 2 / both)
        self.Omega = replace(Omega.weighed(fit, cavity, pooled, unit), value=fit.mean)

    def _settle_omega(self, mirror: Tensor) -> None:
        """Find the Omega that the regressions among the residuals stand for."""
        pattern, variances = self.Omega.lists.pattern, self._variances()
        slopes = self.Omega.value * (variances[pattern.rows] / variances[pattern.columns]).sqrt()
        errors = pattern.times(-slopes, self.residuals).add_(self.residuals)
        freedom = (self.B.freedom + self.Omega.freedom).clamp(0, _MOST_FREEDOM)
        self.diagonal = (1 - freedom) / (errors.square_().sum(1) + NOISE_FLOOR)
        links = -slopes * self.diagonal[pattern.rows]
        self.links = (links + links[mirror]) / 2

    @cached
    def _memory(self) -> np.ndarray:
        """Each node's correlation with its last value."""
        present = self.rows.present
        return torch.linalg.vecdot(self.rows.past[: len(present)], present).cpu().double().numpy()

    def _variances(self) -> Tensor:
        return torch.linalg.vector_norm(self.residuals, dim=1).square() + NOISE_FLOOR

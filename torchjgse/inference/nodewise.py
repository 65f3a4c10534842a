"""Refit each node on the terms that a network gave it, and test every other term against that."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.data.panel import Panel, unit_rows
from torchjgse.data.support import Support
from torchjgse.graphs import partial_correlations
from torchjgse.inference.patterns import (
    Pattern,
    batches,
    padded,
    pattern_of,
    sizes,
    strongest,
    take,
)
from torchjgse.inference.regression import Controls, Regressions, Scores, clusters_of, orthonormal
from torchjgse.network import Coefficients

_MOST_SPENT = 0.8
"""A regression takes the strongest of a node's terms, up to this share of the free rows."""

_CONTROLS = 3
"""A transition is tested given the noise of so many neighbours. More added no power."""

_MOST_CONTROL_PARENTS = 16
"""A neighbour with more parents is no control: its cost grows with their square."""

_CANDIDATES = 10
"""How many terms a pass over all pairs adds for each node and graph."""


_TILE = 2048
"""Bounds the memory of a pass over all pairs."""


_MOST_TERMS = 500
"""A summary gives no z where its regression would be larger, and so slow."""


class Terms(NamedTuple):
    """The sizes of the edges that a test takes as given: of B, and of Omega's upper triangle."""

    transitions: scipy.sparse.csr_array
    dependences: scipy.sparse.csr_array


class Design(NamedTuple):
    """The fits of a batch of nodes. Their first terms, ``tested``, are of the graph at hand."""

    fits: Regressions
    tested: np.ndarray
    controls: Controls | None = None


class Side(NamedTuple):
    """How to test one graph: the series that are its terms, and each batch's `Design`."""

    terms: Tensor
    design: Callable[[np.ndarray], Design]
    widths: np.ndarray

    def scores(self, candidates: Pattern | None) -> tuple[np.ndarray, np.ndarray, Scores]:
        """Return the term, the node and the `Scores` (on the host) of each candidate, or of all."""
        rows, columns, scores = zip(*self._pieces(candidates), strict=True)
        return np.concatenate(rows), np.concatenate(columns), Scores(*torch.cat(scores, 1))

    def screen(self) -> Pattern:
        """Return the terms that correlate most with each node's residuals, tile by tile."""
        (count, length), p = self.terms.shape, len(self.widths)
        residuals, found = self.terms.new_empty(p, length), []
        for nodes in batches(self.widths, length):
            residuals[_index(nodes, residuals)] = self.design(nodes).fits.residual.to(residuals)
        for part in residuals.split(_TILE):
            best, places = part[:, :0], part[:, :0].long()
            for start in range(0, count, _TILE):
                tile = (part @ self.terms[start : start + _TILE].T).abs_()
                values, at = tile.topk(min(_CANDIDATES, tile.shape[1]))
                best, places = torch.cat([best, values], 1), torch.cat([places, at + start], 1)
                best, at = best.topk(min(_CANDIDATES, best.shape[1]))
                places = places.gather(1, at)
            found.append(places.cpu().numpy())
        rows = np.concatenate(found)
        return pattern_of(rows.ravel(), np.repeat(np.arange(p), rows.shape[1]), (count, p))

    def _pieces(
        self, candidates: Pattern | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Tensor]]:
        count, length = self.terms.shape
        if candidates is None:
            others, series = np.arange(count)[None], self.terms.double()
            groups = batches(self.widths, max(count, length))
        else:
            groups = batches(self.widths + sizes(candidates), length)
        for nodes in groups:
            fits, tested, controls = self.design(nodes)
            if candidates is not None:
                others = padded(candidates, nodes)
                series = take(self.terms, others)
            new = np.where((others[..., None] == tested[:, None]).any(-1), -1, others)
            for terms, scores in (
                (tested, fits.inside(tested.shape[1], controls)),
                (new, fits.outside(series, controls)),
            ):
                real = terms >= 0
                values = torch.stack(list(scores)).cpu()[:, torch.from_numpy(real)]
                yield terms[real], nodes[real.nonzero()[0]], values


class Nodewise:
    """Each node's regressions on its parents, its last value and its neighbours' noise.

    Attributes
    ----------
    parents, neighbours : Pattern
        The terms of each node, shaped like B and like Omega.
    past, present, noise : Tensor
        The predictors, the responses and what the parents leave of those, all of unit length.
    """

    def __init__(self, panel: Panel, terms: Terms, support: Support) -> None:
        self.panel, self.past, self.present = panel, panel.past().flatten(0, 1), panel.present()
        self.clusters = clusters_of(panel)
        room, nodes = int(_MOST_SPENT * (panel.n - panel.known_terms)), np.arange(panel.p)
        own = nodes[support.allows("transition", nodes, nodes)]
        own_past = scipy.sparse.csr_array(
            (np.full(len(own), np.inf), (own, own)), support.layout.shape
        )
        self.parents = strongest(terms.transitions + own_past, room)
        links, room_left = terms.dependences + terms.dependences.T, room - sizes(self.parents)
        self.neighbours = strongest(links, room_left)
        light = scipy.sparse.diags_array(1.0 * (sizes(self.parents) <= _MOST_CONTROL_PARENTS))
        self._controls = strongest(light @ links, room_left.clip(max=_CONTROLS))

        self.noise = torch.empty_like(self.present)
        for batch in batches(sizes(self.parents), self.noise.shape[1]):
            fits = self._fit(
                take(self.present, batch), take(self.past, padded(self.parents, batch))
            )
            self.noise[_index(batch, self.noise)] = unit_rows(fits.residual).to(self.noise)

    def transitions(self) -> Side:
        """Return the tests of B. The neighbours' noise takes much of a node's own out of them."""
        counts = sizes(self.parents)
        widths = counts + self._controls.T @ (counts + 1)
        return Side(self.past, self._transition_design, widths)

    def dependences(self) -> Side:
        """Return the tests of Omega, of which each pair gets two: one at either end."""
        widths = sizes(self.parents) + sizes(self.neighbours)
        return Side(self.noise, self._dependence_design, widths)

    def _fit(self, response: Tensor, *parts: Tensor) -> Regressions:
        return Regressions(
            torch.cat(parts, -2), response, self.panel.layers, self.panel.known_terms, self.clusters
        )

    def _transition_design(self, nodes: np.ndarray) -> Design:
        parents, controls = padded(self.parents, nodes), padded(self._controls, nodes)
        noise = take(self.noise, controls)
        fits = self._fit(take(self.present, nodes), take(self.past, parents), noise)
        # A control lacks the part of its noise that its own parents happened to fit. Left out of
        # the variance, that part would make the parents of a neighbour look like a node's own.
        basis, _ = orthonormal(take(self.past, padded(self.parents, controls)))
        noise *= fits.coefficients[:, parents.shape[1] :, None]
        noise *= (1 - basis.square().sum(-2)).clamp(min=0.01).rsqrt()
        spread = fits.by_time(basis * noise[:, :, None]).flatten(1, 2)
        return Design(fits, parents, Controls(basis.flatten(1, 2), spread @ spread.mT))

    def _dependence_design(self, nodes: np.ndarray) -> Design:
        neighbours, parents = padded(self.neighbours, nodes), padded(self.parents, nodes)
        fits = self._fit(
            take(self.noise, nodes), take(self.noise, neighbours), take(self.past, parents)
        )
        return Design(fits, neighbours)


def strongest_z(
    panel: Panel, fitted: Coefficients, count: int
) -> list[tuple[int, int, int, float]]:
    """Return the source, target, lag and z of the ``count`` strongest edges of each graph.

    Each is tested in its target's regression on all its edges, by least squares.
    """
    layout, B, links = fitted.layout, fitted.B.tocoo(), partial_correlations(fitted.Omega)
    between = np.flatnonzero(layout.source(B.row) != B.col)
    drives = between[np.argsort(-np.abs(B.data[between]))[:count]]
    moves = np.argsort(-np.abs(links.data))[:count]
    rows = np.append(B.row[drives] + layout.p, links.row[moves])  # Lag 0 comes first here.
    targets, found = np.append(B.col[drives], links.col[moves]), []
    for row, target in zip(rows.tolist(), targets.tolist(), strict=True):
        lag, source = divmod(row, layout.p)
        terms = B.row[B.col == target] + layout.p
        if not lag:  # A neighbour's noise is its present, given its own parents.
            neighbours = np.setdiff1d(fitted.Omega[[target]].indices, target)
            terms = np.concatenate(
                [terms, neighbours, B.row[np.isin(B.col, neighbours)] + layout.p]
            )
        terms = np.concatenate([[target, row], np.setdiff1d(terms, row)])
        if 2 * len(terms) < panel.n and len(terms) <= _MOST_TERMS:
            found.append((source, target, lag, _first_z(panel, terms)))
    return found


def _first_z(panel: Panel, terms: np.ndarray) -> float:
    """Return the t statistic of the second of these variables, in the first one's regression."""
    lags, nodes = np.divmod(terms, panel.p)
    by_lag = [panel.at_lag(lag, _index(nodes[lags == lag], panel.rows)) for lag in np.unique(lags)]
    table = unit_rows(torch.cat(by_lag).double())
    products = (table @ table.T).cpu().numpy()
    inverse = np.linalg.inv(products + 1e-10 * np.eye(len(terms)))
    one, other = np.argsort(np.argsort(lags, kind="stable"))[:2]
    partial = -inverse[one, other] / np.sqrt(inverse[one, one] * inverse[other, other])
    return float(partial * np.sqrt((panel.n - len(terms)) / max(1 - partial**2, 1e-12)))


def _index(nodes: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(nodes).to(like.device)

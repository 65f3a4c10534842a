"""Ridge regressions in the manner of the Minnesota prior (Litterman 1986), many from one read."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.data.panel import Panel
from torchjgse.solvers.sparse.dependences import NOISE_FLOOR

CENTRES = ("zero", "shared", "level", "steps")
"""Own lags shrink towards zero, or else towards an autoregression that all nodes share: of the
series, of their distances from each window's mean level, or of their steps, with a drift."""

TIGHTNESS, DECAYS, OTHERS = (1, 10, 100), (0.5, 3), (3, 100)
"""The ridge on a node's own first lag, in rows of unit variance; the power of the lag by which it
grows; and the factor on it for other nodes' lags. Each spans its useful range."""


class Prior(NamedTuple):
    """One member's ridge. With ``others`` infinite it is an autoregression."""

    centre: str
    tightness: float
    decay: float
    others: float

    def __str__(self) -> str:
        kind = "autoregression" if np.isinf(self.others) else f"ridge, others x{self.others:g}"
        return f"{kind}, {self.centre}, {self.tightness:g} lag^{self.decay:g}"


def _priors(others: tuple[float, ...], *centres: str) -> list[Prior]:
    return [Prior(*values) for values in product(centres or CENTRES, TIGHTNESS, DECAYS, others)]


class View(NamedTuple):
    """Y and X in the form that a centre is about.

    ``mixing`` makes that form out of a node's present and lags. ``products`` are about the
    ``means`` of the series, which are zero for a view that has no intercept.
    """

    mixing: Tensor
    products: Tensor
    means: Tensor

    @classmethod
    def of(cls, centre: str, products: Tensor, p: int) -> Self:
        """Take the summed products of Y, X and the constant, for ``p`` nodes."""
        means = products[..., -1:, :-1] / products[..., -1:, -1:] * (centre != "level")
        products = products[..., :-1, :-1] - products[..., :-1, -1:] * means
        mixing = torch.eye(products.shape[-1] // p, dtype=means.dtype, device=means.device)
        if centre == "level":
            mixing[1:] -= 1 / (len(mixing) - 1)
        if centre == "steps":
            mixing.diagonal(-1).fill_(-1)
            mixing[-1, -1] = 0
        for _ in range(2):
            products = (mixing.T @ products.unflatten(-2, (-1, p)).flatten(-2)).view_as(products)
            products = products.mT.contiguous()
        return cls(mixing, products, means)

    def restored(self, B: Tensor) -> Tensor:
        """Return coefficients of the view as those of the series, with the intercept below them."""
        p = B.shape[-1]
        own = torch.eye(p, dtype=B.dtype, device=B.device).expand(*B.shape[:-2], p, p)
        filters = torch.cat([own, -B], -2)
        filters = (self.mixing @ filters.unflatten(-2, (-1, p)).flatten(-2)).view_as(filters)
        return torch.cat([-filters[..., p:, :], self.means @ filters], -2)


@dataclass(frozen=True, eq=False)
class Autoregressions:
    """Each node on its own past. ``coefficients`` is ``(members, p, lags + 1)``, intercept last."""

    coefficients: Tensor

    @staticmethod
    def names() -> list[str]:
        """Return a name for each member."""
        return list(map(str, _priors((np.inf,))))

    @classmethod
    def of(cls, panel: Panel, allowed: Tensor) -> Self:
        """Fit all the members. A node that is not ``allowed`` its own past gets its mean."""
        products, members = panel.own_products(), []
        units = _units(products[:, 0, 0], products[:, 0, -1], panel.n)[:, None, None]
        for centre in CENTRES:
            view = View.of(centre, products, 1)
            gram = view.products * units**2
            for prior in _priors((np.inf,), centre):
                ridge = prior.tightness * _lags(panel.lags, gram) ** prior.decay
                pull = gram[:, 1:, 0] + ridge * _centre(gram, prior)
                B = torch.linalg.solve(gram[:, 1:, 1:] + ridge.diag(), pull[..., None])
                members.append(view.restored(B)[..., 0])
        mean = torch.zeros_like(members[0])
        mean[:, -1] = products[:, 0, -1] / products[:, -1, -1]
        return cls(torch.stack(members).where(allowed[:, None], mean))

    def errors(self, panel: Panel) -> Tensor:
        """Return the summed squared errors on other rows, ``(members, p)``."""
        weights = torch.nn.functional.pad(-self.coefficients, (1, 0), value=1).transpose(0, 1)
        return (weights @ panel.own_products() * weights).sum(-1).T

    def combined(self, weights: Tensor) -> tuple[csr_array, np.ndarray]:
        """Return B and the intercept of the members' sum, with ``(members, p)`` weights."""
        total = (self.coefficients * weights[..., None]).sum(0).T.cpu().numpy()
        layout = Layout(total.shape[1], len(total) - 1)
        rows = np.arange(layout.size)
        return csr_array((total[:-1].ravel(), (rows, layout.source(rows)))), total[-1]


@dataclass(frozen=True, eq=False)
class Ridges:
    """Each node on the past of all. ``coefficients`` is ``(members, lags * p + 1, p)``."""

    coefficients: Tensor

    @staticmethod
    def names() -> list[str]:
        """Return a name for each member."""
        return list(map(str, _priors(OTHERS)))

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """Fit all the members."""
        return cls(torch.stack([B.float() for B in _ridges(panel)]))

    def errors(self, panel: Panel) -> Tensor:
        """Return the summed squared errors on other rows, ``(members, p)``."""
        products, p = _products(panel), panel.p
        xx, xy, yy = products[p:, p:], products[p:, :p], products.diagonal()[:p]
        members = (B.double() for B in self.coefficients)
        return torch.stack([yy + (B * (xx @ B - 2 * xy)).sum(0) for B in members])

    def combined(self, weights: Tensor) -> tuple[csr_array, np.ndarray]:
        """Return B and the intercept of the members' sum, with ``(members, p)`` weights."""
        total = torch.einsum("mkp,mp->kp", self.coefficients, weights.float()).cpu().double()
        return csr_array(total[:-1].numpy()), total[-1].numpy()


def _ridges(panel: Panel) -> Iterator[Tensor]:
    """Yield each member. The equations share an inverse, and Woodbury's identity frees own lags."""
    products, p, lags = _products(panel), panel.p, panel.lags
    units = _units(products.diagonal()[:p], products[:p, -1], panel.n)
    for centre in CENTRES:
        view = View.of(centre, products, p)
        gram = view.products * units.tile(lags + 1).outer(units.tile(lags + 1))
        for prior in _priors(OTHERS, centre):
            ridge = prior.tightness * _lags(lags, gram) ** prior.decay
            ridged = gram[p:, p:] + (prior.others * ridge.repeat_interleave(p)).diag()
            inverse = torch.cholesky_inverse(torch.linalg.cholesky(ridged))
            pull = (ridge * _centre(_own(gram, p), prior)).expand(p, -1)
            B = inverse @ (gram[p:, :p] + _on_own_lags(pull))
            relief = (1 / ((prior.others - 1) * ridge)).diag() - _own(inverse, p)
            B += inverse @ _on_own_lags(torch.linalg.solve(relief, _own(B, p))[..., 0])
            yield view.restored(B * units.tile(lags)[:, None] / units)


def _units(squares: Tensor, sums: Tensor, n: int) -> Tensor:
    """Return what gives each node unit variance. The ridges are in those units."""
    return (squares / n - (sums / n) ** 2).clamp(min=NOISE_FLOOR).rsqrt()


def _products(panel: Panel) -> Tensor:
    """Return the summed products of Y, X and the constant, in that order."""
    table = torch.cat([*map(panel.at_lag, range(panel.lags + 1)), panel.constant()[None]]).double()
    return table @ table.T * (panel.n / len(panel.rows))


def _centre(own_view: Tensor, prior: Prior) -> Tensor:
    """Return what own lags shrink towards, from each node's products with its own past."""
    total = own_view.sum(0)
    if prior.centre == "zero":
        return torch.zeros_like(total[0, 1:])
    ridge = _lags(len(total) - 1, total) ** prior.decay
    return torch.linalg.solve(total[1:, 1:] + ridge.diag(), total[1:, 0])


def _lags(count: int, like: Tensor) -> Tensor:
    return torch.arange(1, count + 1, dtype=like.dtype, device=like.device)


def _own(matrix: Tensor, p: int) -> Tensor:
    """Return each node's own entries of a matrix of blocks by lag, as ``(p, lags, lags)``."""
    return matrix.unflatten(1, (-1, p)).unflatten(0, (-1, p)).diagonal(0, 1, 3).movedim(-1, 0)


def _on_own_lags(values: Tensor) -> Tensor:
    """Lay ``(p, lags)`` values out in the shape of B."""
    return torch.diag_embed(values.T).flatten(0, 1)

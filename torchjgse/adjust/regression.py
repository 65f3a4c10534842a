"""Given B and filled-in rows, all the other coefficients follow by regression."""

from dataclasses import replace

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchjgse.adjust.equation import Adjustment, Equation
from torchjgse.adjust.grid import Grid
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.data.layout import Layout

_LEAST_SPREAD = 1e-3
"""Of a standardised node. It keeps a prior finite where, say, all subjects have one level."""


_RIDGE = 1e-6
"""Keeps the regression finite where lags are collinear."""


def regress(
    panel: AdjustedPanel,
    grid: Grid,
    B: scipy.sparse.csr_array,
    Omega: scipy.sparse.csr_array,
    like: Adjustment,
    levels: Tensor | None,
) -> tuple[Equation, np.ndarray]:
    """Return the equation, and the matrix that turns the panel's factors into those of it.

    The factors are scaled to white noise of unit variance, and turned so that they are as distinct
    as can be, the strongest first. ``levels`` is ``(p, layers, subjects)``, as the panel's values.
    """
    lags, inputs, terms = panel.lags, len(like.inputs.names), len(panel.terms)
    coefficients = _coefficients(panel, B)
    now, known, past = np.split(coefficients[1:], np.cumsum([len(panel.drivers), terms]))
    drivers = np.vstack([now, past]).reshape(lags + 1, len(panel.drivers), panel.p)
    inside = grid.send(np.flatnonzero(grid.ages >= 0))
    center, spread = _center_and_spread(panel.values[..., inside])
    factors = panel.drivers[inputs:].cpu().numpy()
    mean = factors[:, 0, grid.ages >= 0].mean(-1)
    factors = factors - mean[:, None, None] * (np.arange(panel.layers) == 0)[:, None]
    factor_B, turn = _factor_dynamics(factors, grid.rows, lags, drivers[0, inputs:], Omega)
    turned = np.einsum("ij,jlt->ilt", turn, factors[..., grid.ages >= 0])
    adjustment = replace(
        like,
        center=center,
        spread=spread,
        known=known,
        effects=drivers[:, :inputs],
        loadings=np.linalg.inv(turn).T @ drivers[:, inputs:],
        factor_B=factor_B,
        factor_spread=np.sqrt(np.square(turned).sum(1).mean(-1)),
        level_spread=None if levels is None else _root_mean_square(levels),
    )
    intercept = coefficients[0] + mean @ drivers[:, inputs:].sum(0)
    return Equation(B, Omega, intercept, adjustment), turn


def profile_of(panel: AdjustedPanel, grid: Grid) -> np.ndarray:
    """Return the coefficients of the terms in the series themselves."""
    inside = grid.send(np.flatnonzero(grid.ages >= 0))
    terms = panel.terms[:, inside]
    terms = terms - terms.mean(-1, keepdim=True)
    products = panel.values[:, 0, inside] @ terms.T.to(panel.values.dtype)
    gram = (terms @ terms.T).cpu().numpy()
    return np.linalg.pinv(gram, 1e-9, hermitian=True) @ products.T.cpu().double().numpy()


def own_lags(panel: AdjustedPanel) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """Return the B and the Omega of nodes that each follow their own past alone."""
    layout, present = Layout(panel.p, panel.lags), panel.at_lag(0)[..., None]
    past = torch.stack([panel.at_lag(lag) for lag in range(1, layout.lags + 1)], 1)
    count = len(panel.rows)
    ridge = _RIDGE * count * torch.eye(layout.lags, dtype=past.dtype, device=past.device)
    own = torch.linalg.solve(past @ past.mT + ridge, past @ present)
    variances = (present - past.mT @ own).square().sum((1, 2)).cpu().double().numpy() / count
    nodes = np.arange(layout.p)
    ends = (layout.rows(nodes), np.tile(nodes, layout.lags))
    B = scipy.sparse.csr_array((own[..., 0].T.flatten().cpu().double().numpy(), ends), layout.shape)
    return B, scipy.sparse.diags_array(1 / (variances + _RIDGE), format="csr")


def _coefficients(panel: AdjustedPanel, B: scipy.sparse.csr_array) -> np.ndarray:
    """Return those of the basis's columns in what B leaves of Y."""
    vectors = panel.basis.vectors.to(panel.values.dtype)
    present, *past = (
        (panel.weighted(panel.values, lag) @ vectors).cpu().double().numpy()
        for lag in range(panel.lags + 1)
    )
    return panel.basis.to_columns @ (present - B.T @ np.vstack(past)).T


def _factor_dynamics(
    factors: np.ndarray,
    rows: np.ndarray,
    lags: int,
    loadings: np.ndarray,
    Omega: scipy.sparse.csr_array,
) -> tuple[np.ndarray, np.ndarray]:
    count = len(factors)
    if not count:
        return np.empty((lags, 0, 0)), np.empty((0, 0))
    present, *past = (factors[..., rows - lag].reshape(count, -1).T for lag in range(lags + 1))
    B = np.linalg.lstsq(np.hstack(past), present, rcond=1e-9)[0]
    noise = present - np.hstack(past) @ B
    covariance = noise.T @ noise / len(rows)
    root = np.linalg.cholesky(covariance + _RIDGE * covariance.trace() * np.eye(count))
    white = root.T @ loadings
    rotation = np.linalg.eigh(white @ (Omega @ white.T))[1][:, ::-1]
    rotation = rotation * np.where((rotation.T @ white).sum(1) < 0, -1, 1)
    turn = rotation.T @ np.linalg.inv(root)
    return np.linalg.inv(turn).T @ B.reshape(lags, count, count) @ turn.T, turn


def _center_and_spread(values: Tensor) -> tuple[np.ndarray, np.ndarray]:
    center = values[:, 0].mean(-1)
    values[:, 0] -= center[:, None]
    return center.cpu().double().numpy(), _root_mean_square(values)


def _root_mean_square(values: Tensor) -> np.ndarray:
    spread = values.square().sum(1).mean(-1).sqrt()
    return np.maximum(spread.cpu().double().numpy(), _LEAST_SPREAD)

"""Refuse numbers that are not a network, before any answer is read off them."""

import numpy as np

from torchjgse.data.scaling import Scaler
from torchjgse.linalg import spectra
from torchjgse.network.coefficients import Coefficients


def check_coefficients(coefficients: Coefficients) -> None:
    """Raise a ``ValueError`` that says what is wrong, if anything is."""
    B, Omega, blocks = coefficients.B.tocoo(), coefficients.Omega.tocoo(), coefficients.blocks
    if not B.shape[1] or not B.shape[0] or B.shape != coefficients.layout.shape:
        raise ValueError(f"B must have shape (lags * p, p), got {B.shape}")
    p = B.shape[1]
    if Omega.shape != (p, p) or coefficients.intercept.shape != (p,):
        raise ValueError(f"Omega must have shape {(p, p)}, and the intercept {(p,)}")
    check_labels("blocks", blocks, p)
    parts = {"B": B.data, "Omega": Omega.data, "the intercept": coefficients.intercept}
    for name, values in parts.items():
        if values.dtype != np.float64 or not np.isfinite(values).all():
            raise ValueError(f"{name} holds values that are not finite numbers")
    for rows, columns in ((coefficients.layout.source(B.row), B.col), Omega.coords):
        if (blocks[rows] != blocks[columns]).any():
            raise ValueError("an edge joins two subnetworks")
    root = np.sqrt(np.abs(Omega.diagonal()))
    skew = (Omega - Omega.T).tocoo()
    if (np.abs(skew.data) > 1e-8 * root[skew.row] * root[skew.col]).any():
        raise ValueError("Omega is not symmetric")
    if not np.isfinite(spectra.log_determinant(coefficients.Omega)):
        raise ValueError("Omega is not positive definite")


def check_labels(name: str, labels: np.ndarray, p: int) -> None:
    """Require a label for each node, with every number from 0 to the largest in use."""
    numbered = labels.shape == (p,) and labels.dtype.kind == "i"
    if not numbered or labels.min() != 0 or labels.max() + 1 != len(np.unique(labels)):
        raise ValueError(f"the {name} are not numbered from 0, one for each node")


def check_scaler(scaler: Scaler, p: int) -> None:
    """Require a finite centre, a positive scale and a monotone robust map for each node."""
    parts = (scaler.center, scaler.scale, scaler.knots, scaler.images)
    if any(part.dtype.kind != "f" for part in parts):
        raise ValueError("the scaling is not made of real numbers")
    if scaler.center.shape != (p,) or scaler.scale.shape != (p,):
        raise ValueError("the scaling does not have one entry for each node")
    if not (np.isfinite(scaler.center) & np.isfinite(scaler.scale) & (scaler.scale > 0)).all():
        raise ValueError("a centre is not finite, or a scale not positive")
    for points in (scaler.knots, scaler.images):
        if points.shape != (len(scaler.knots), p) or len(points) == 1:
            raise ValueError("the robust map is misshapen")
        # Winsorising leaves a column without spread alone, by knots at infinity.
        usable = np.isfinite(points) if len(points) > 2 else ~np.isnan(points)
        if not usable.all() or (points[1:] < points[:-1]).any():
            raise ValueError("the robust map does not increase")

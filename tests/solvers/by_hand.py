"""The formulas again, in NumPy, sharing no code with the package."""

import numpy as np
import torch

from torchjgse import JointGraphVAR, Moments
from torchjgse.optim import FLOG

BACKENDS = ["numba", "torch"]


def array(tensor):
    return tensor.detach().cpu().numpy()


def place(backend, device):
    """Numba runs on the CPU whichever device is under test."""
    return device if backend == "torch" else torch.device("cpu")


def pairs(series, lags=1):
    X = np.hstack([series[lags - lag : -lag] for lag in range(1, lags + 1)])
    return X - X.mean(0), series[lags:] - series[lags:].mean(0)


def omega_penalty(penalty, p, penalize_diagonal=False):
    return np.where(np.eye(p, dtype=bool) & (not penalize_diagonal), 0, penalty)


def l1(values, penalty):
    return (np.broadcast_to(penalty, values.shape)[values != 0] * abs(values[values != 0])).sum()


def glasso_objective(S, Omega, penalty):
    logdet = 2 * np.log(np.diag(np.linalg.cholesky(Omega))).sum()
    return np.trace(S @ Omega) - logdet + l1(Omega, penalty)


def flog_objective(X, Y, B, Omega, lambda_b, lambda_omega):
    residual = Y - X @ B
    return glasso_objective(residual.T @ residual / len(Y), Omega, lambda_omega) + 2 * l1(
        B, lambda_b
    )


def violation(values, gradient, penalty):
    """The distance of zero from the subdifferential, entry by entry."""
    low, high = np.where(values > 0, penalty, -penalty), np.where(values < 0, -penalty, penalty)
    return np.maximum(np.maximum(gradient + low, -gradient - high), 0)


def glasso_violation(S, Omega, penalty):
    W = np.linalg.inv(Omega)
    return (violation(Omega, S - W, penalty) / np.sqrt(np.outer(np.diag(W), np.diag(W)))).max()


def flog_violation(X, Y, B, Omega, lambda_b, lambda_omega):
    residual = Y - X @ B
    in_b = violation(B, -X.T @ residual @ Omega / len(Y), lambda_b)
    in_b /= np.sqrt(np.outer(X.var(0), np.diag(Omega)))
    return max(in_b.max(), glasso_violation(residual.T @ residual / len(Y), Omega, lambda_omega))


def assert_sound(Omega):
    assert np.isfinite(Omega).all()
    np.testing.assert_array_equal(Omega, Omega.T)
    np.linalg.cholesky(Omega)


def flog(series, lambda_b, lambda_omega, backend, device="cpu", *, lags=1, solve=(), **options):
    """Return the model that FLOG fits, and its result."""
    device = place(backend, device)
    model = JointGraphVAR(series.shape[1], lags, device=device, dtype=torch.float64)
    optimizer = FLOG(model, lambda_b, lambda_omega, **options)
    return model, optimizer.solve(Moments.from_series(series, lags), backend=backend, **dict(solve))

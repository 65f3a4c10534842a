"""The graphical lasso: batched, on two back ends, and differentiable."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse.solvers.implicit import with_gradients
from torchjgse.solvers.likelihood import (
    diagonal,
    identity_like,
    is_definite,
    outer,
    symmetrize,
)
from torchjgse.solvers.problem import Problem, precision_penalty
from torchjgse.solvers.result import Callback, Result, warn_unless_converged
from torchjgse.solvers.solve import solve, warm_start


def graphical_lasso(
    S: Any,
    penalty: Any,
    *,
    penalize_diagonal: bool = False,
    tol: float = 1e-4,
    max_iter: int = 1000,
    backend: str = "auto",
    start: Result | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise ``tr(S Omega) - logdet Omega + |penalty * Omega|_1`` over positive definite Omega.

    ``precision``, ``covariance``, ``loss`` and ``objective`` of the result are differentiable once
    in ``S`` and ``penalty``. The backward pass keeps only the solution, not the iterations.

    Parameters
    ----------
    S : Tensor or array, shape (..., p, p)
        Covariances. The work is done in float64, and the result has the dtype of ``S``
        (float32 if that is half precision).
    penalty : float, or Tensor of shape (batch,), (..., 1, 1) or (..., p, p)
        On scikit-learn's scale. ``inf`` forbids an edge. It broadcasts against ``S``.
    penalize_diagonal : bool
    tol : float
        The answer is exact for a covariance that differs from ``S`` by at most ``tol`` in any
        entry, on the scale of correlations.
    max_iter : int
    backend : {"auto", "numba", "torch"}
        "auto" is Numba on the CPU and torch elsewhere.
    start : Result, optional
        An earlier answer of the same shape, to start from.
    callback : callable, optional
        It gets a `Progress` after each test of optimality.

    Returns
    -------
    Result
        With a status per problem. Any status but ``CONVERGED`` also gives a `ConvergenceWarning`.

    Raises
    ------
    ValueError
        If ``S`` is not a covariance. In a batch that has valid items too, the others get the
        status ``INVALID`` instead.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008), Sparse inverse covariance estimation with the graphical
    lasso, Biostatistics 9.

    Examples
    --------
    >>> from torchjgse import graphical_lasso
    >>> result = graphical_lasso([[1.0, 0.2], [0.2, 1.0]], 0.3)
    >>> bool(result.precision[0, 1] == 0)
    True
    """
    S = S if isinstance(S, Tensor) else torch.tensor(np.array(S))
    if S.ndim < 2 or S.shape[-1] != S.shape[-2] or S.numel() == 0 or S.is_complex():
        raise ValueError(
            f"S must be a real covariance of shape (..., p, p), got {tuple(S.shape)}; "
            "for series of shape (time, nodes), pass torch.cov(series.T)."
        )
    dtype = torch.promote_types(S.dtype, torch.float32) if S.is_floating_point() else torch.float64
    valid = _check_covariance(S.detach())
    penalty = precision_penalty("penalty", penalty, S.shape, S.device, penalize_diagonal)
    S, penalty = torch.broadcast_tensors(symmetrize(S.double()), penalty)
    problem = Problem.of_covariance(S, penalty)
    result = solve(
        problem,
        None if start is None else warm_start(problem, start),
        tol=tol,
        max_iter=max_iter,
        backend=backend,
        valid=valid.expand(S.shape[:-2]),
        callback=callback,
    )
    warn_unless_converged(result, "graphical_lasso")
    result = with_gradients(problem, result)
    return result.map(lambda tensor: tensor.to(dtype) if tensor.is_floating_point() else tensor)


def _check_covariance(S: Tensor) -> Tensor:
    """Return which items are covariances, up to rounding. Raise if none is."""
    rounding = torch.finfo(S.dtype).eps if S.is_floating_point() else 0
    slack = max(1e-5, 4 * rounding * S.shape[-1] ** 0.5)
    S = S.double()
    unit = diagonal(S).rsqrt()
    correlation = S * outer(unit, unit)
    tests = {
        "holds NaN or infinite values; drop the incomplete rows before taking the covariance": (
            S.isfinite().flatten(-2).all(-1)
        ),
        "has a variance that is not positive, at column {column}; drop constant columns": (
            (diagonal(S) > 0).all(-1)
        ),
        "is not symmetric; pass (S + S.T) / 2 if that is only rounding": (
            (correlation - correlation.mT).abs().amax((-2, -1)) <= 10 * slack
        ),
        "is indefinite (not positive semi-definite); compute it from complete rows, "
        "not pair by pair": is_definite(correlation + slack * identity_like(S)),
    }
    valid = torch.stack(list(tests.values())).all(0)
    if not bool(valid.any()):
        cause = next(cause for cause, passed in tests.items() if not bool(passed.all()))
        column = int(diagonal(S).reshape(-1, S.shape[-1]).amin(0).argmin())
        raise ValueError(f"The covariance S {cause.format(column=column)}.")
    return valid

"""FLOG's answer as a function: batched, and differentiable in the moments and the penalties."""

from dataclasses import replace
from typing import Any

import torch

from torchjgse.data.moments import Moments
from torchjgse.solvers.implicit import with_gradients
from torchjgse.solvers.joint import callback_without_padding, pose, without_padding
from torchjgse.solvers.likelihood import symmetrize
from torchjgse.solvers.problem import as_penalty, precision_penalty
from torchjgse.solvers.result import Callback, Result, warn_unless_converged
from torchjgse.solvers.solve import solve, warm_start


def joint_lasso(
    moments: Moments,
    lambda_b: Any,
    lambda_omega: Any,
    *,
    penalize_diagonal: bool = False,
    tol: float = 1e-8,
    max_iter: int = 2000,
    backend: str = "auto",
    start: Result | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise ``tr(S Omega) - logdet Omega + 2 |lambda_b * B|_1 + |lambda_omega * Omega|_1``.

    S is the covariance of the residuals ``Y - X B``. ``B``, ``precision``, ``covariance``, ``loss``
    and ``objective`` of the result are differentiable once in the moments, and so in the data they
    came from, and in both penalties. The backward pass keeps only the solution, not the iterations.

    Parameters
    ----------
    moments : Moments
        With any batch shape.
    lambda_b, lambda_omega : float or Tensor
        As for `FLOG`: one number, one per problem, or one per entry, where ``inf`` forbids it.
        Their batch dimensions broadcast against those of the moments.
    penalize_diagonal : bool
    tol : float
        As for `FLOG.solve`, but tighter, as gradients are only as accurate as the solution.
    max_iter : int
    backend : {"auto", "numba", "torch"}
    start : Result, optional
        An earlier answer of the same shape. In a training loop it saves most of the work.
    callback : callable, optional
        It gets a `Progress` after each test of optimality.

    Returns
    -------
    Result
        In float64, with a status per problem; any but ``CONVERGED`` also gives a warning.
        The intercept is ``moments.mean_y - moments.mean_x @ result.B``.

    References
    ----------
    Rothman, Levina and Zhu (2010), Sparse multivariate regression with covariance estimation,
    Journal of Computational and Graphical Statistics 19.

    Examples
    --------
    >>> from torchjgse import Moments, joint_lasso, simulate
    >>> bool(joint_lasso(Moments.from_series(simulate(5, 300).series), 0.1, 0.1).converged)
    True
    """
    if not isinstance(moments, Moments):
        raise TypeError("joint_lasso takes Moments; make them with Moments.from_series(series).")
    if moments.n.ndim == 0:
        moments.refuse_constants()
    device = moments.yy.device
    lambda_b = as_penalty("lambda_b", lambda_b, moments.xy.shape, device)
    shape = torch.broadcast_shapes(lambda_b.shape, moments.xy.shape)[:-2] + moments.yy.shape[-2:]
    lambda_omega = precision_penalty("lambda_omega", lambda_omega, shape, device, penalize_diagonal)
    batch = torch.broadcast_shapes(lambda_omega.shape, shape)[:-2]
    xx, xy, yy = (
        matrix.double().expand(*batch, -1, -1)
        for matrix in (symmetrize(moments.xx), moments.xy, symmetrize(moments.yy))
    )
    moments = replace(moments, xx=xx, xy=xy, yy=yy, real=moments.real.expand(*batch, -1))
    problem = pose(moments, lambda_b, lambda_omega)
    result = solve(
        problem,
        None if start is None else warm_start(problem, start),
        tol=tol,
        max_iter=max_iter,
        backend=backend,
        callback=callback_without_padding(callback, moments, 1.0),
    )
    warn_unless_converged(result, "joint_lasso")
    return without_padding(with_gradients(problem, result), moments, 1.0)

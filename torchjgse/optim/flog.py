"""FLOG: fit both graphs finely under l1 penalties."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchjgse.data.blocks import as_labels, batch_blocks, gather, members
from torchjgse.data.moments import Moments
from torchjgse.model import BlockGraphVAR, JointGraphVAR
from torchjgse.optim.base import own_copy
from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Evaluation, Point
from torchjgse.optim.moves import in_logdet_geometry, warmed_up
from torchjgse.optim.stepping import ThresholdingOptimizer
from torchjgse.solvers.joint import forbid, join_blocks, solve_joint
from torchjgse.solvers.likelihood import residual_moments, spread
from torchjgse.solvers.penalties import l1_norm, soft_threshold
from torchjgse.solvers.problem import as_penalty, precision_penalty
from torchjgse.solvers.result import Callback, Result, warn_unless_converged
from torchjgse.solvers.solve import shrink_to_definite


class FLOG(ThresholdingOptimizer):
    """Minimise ``2 loss + 2 lambda_b |B|_1 + lambda_omega |Omega|_1``.

    With the Gaussian loss, ``2 loss = tr(S Omega) - logdet Omega``, and the penalties are on the
    scales of R's MRCE and of scikit-learn's ``Lasso`` and ``GraphicalLasso``.

    `step` takes a soft-thresholded gradient step in B (with the intercept) and then one in Omega,
    on any closure; on mini-batches the latter is a damped graphical lasso. `solve` is much faster
    on the Gaussian loss: it alternates the lasso in B with the graphical lasso. A parameter whose
    ``requires_grad`` is off stays as it is.

    Parameters
    ----------
    model : JointGraphVAR or BlockGraphVAR
        No edge joins two blocks. Matrices among the options are those of the whole network.
    lambda_b, lambda_omega : float or Tensor
        One number, one per network of a batch, or one per entry. ``inf`` forbids an entry.
    mask : Tensor of bool, shape (..., p, p), optional
        The pairs that may have an edge, such as `GIST.mask`. Diagonals are never masked.
    penalize_diagonal : bool
        Whether ``lambda_omega`` applies to Omega's diagonal. Turn it on when a node has about as
        many candidate predictors as there are pairs: the objective then has no minimum without it.
    lr, shrink
        The line search of `step`, as for `GIST`.
    """

    def __init__(
        self,
        model: JointGraphVAR | BlockGraphVAR,
        lambda_b: Any = 0.1,
        lambda_omega: Any = 0.1,
        *,
        mask: Any = None,
        penalize_diagonal: bool = False,
        lr: float | None = None,
        shrink: float = 0.5,
    ) -> None:
        options = {
            "lambda_b": _plain("lambda_b", lambda_b),
            "lambda_omega": _plain("lambda_omega", lambda_omega),
            "mask": None if mask is None else own_copy("mask", mask).bool(),
            "penalize_diagonal": bool(penalize_diagonal),
        }
        super().__init__(model, options | {"lr": lr, "shrink": shrink})
        if not self._parameters.B.is_meta:
            for part in self._parts():
                part._penalties()

    @torch.no_grad()
    def solve(
        self,
        moments: Moments,
        *,
        tol: float = 1e-4,
        max_iter: int = 1000,
        backend: str = "auto",
        blocks: Any = None,
        callback: Callback | None = None,
    ) -> Result:
        """Minimise the Gaussian objective from the model's parameters, and leave the answer there.

        Parameters
        ----------
        moments : Moments
        tol : float
            The largest violation of the optimality conditions, on the scale of correlations.
        max_iter : int
        backend : {"auto", "numba", "torch"}
            "auto" is Numba on the CPU and torch elsewhere.
        blocks : array, shape (p,), optional
            A label per node. Each block is then fitted apart, and no edge joins two blocks.
        callback : callable, optional
            It gets a `Progress` after each test of optimality. Blocks of similar size are solved,
            and reported, together.

        Returns
        -------
        Result
            In float64, with a status per network; any but ``CONVERGED`` also gives a warning.
        """
        options = {"tol": tol, "max_iter": max_iter, "backend": backend, "callback": callback}
        if not self._block_nodes:
            result = self._solve(moments, blocks, options)
        elif blocks is None:
            result = self._solve_parts(moments, lambda part, own: part._solve(own, None, options))
        else:
            raise ValueError("A BlockGraphVAR has its own blocks; leave out blocks=.")
        warn_unless_converged(result, "FLOG")
        return result

    def _solve(self, moments: Moments, blocks: Any, options: dict[str, Any]) -> Result:
        moments = self._check_moments(moments)
        B, Omega, _ = (value.double() for value in self._point())
        lambda_b, lambda_omega = self._penalties()
        fit_b, fit_omega = self._parameters.B.requires_grad, self._parameters.Omega.requires_grad
        options = options | {"fit_omega": fit_omega}
        posed = moments
        if not fit_b:  # What is left is the graphical lasso of the residuals.
            posed = replace(moments, yy=residual_moments(moments.xx, moments.xy, moments.yy, B)[1])
            lambda_b = torch.full_like(lambda_b, torch.inf)
        if blocks is None:
            result = solve_joint(posed, lambda_b, lambda_omega, (B, Omega, None), **options)
        else:
            result = _solve_blocks(posed, lambda_b, lambda_omega, B, Omega, blocks, options)
        result = result if fit_b else replace(result, B=B)
        self._write(moments, result.B, result.precision if fit_omega else Omega, result.status)
        return result

    def _plan(self, start: Evaluation, *, noisy: bool, encoded: bool) -> list[Move]:
        moves = super()._plan(start, noisy=noisy, encoded=encoded)
        if encoded and "B" in moves[0].weights:
            moves[0] = warmed_up(moves[0], start, self._packing, self.state[self._parameters.B])
        return moves

    def _moves(self, noisy_start: Point | None) -> list[Move]:
        lambda_b, lambda_omega = self._penalties()
        moves = []
        for weights in self._free():
            name, level = ("Omega", lambda_omega / 2) if "Omega" in weights else ("B", lambda_b)
            level = (level if name in weights else torch.zeros_like(level)).to(self._parameters.B)
            move = Move(weights, partial(_threshold, name, level), partial(_penalty, name, level))
            if name == "Omega" and noisy_start is not None:
                move = in_logdet_geometry(move, noisy_start.Omega, lambda_omega)
            moves.append(move)
        return moves

    def _feasible(self, point: Point) -> Point:
        lambda_b, lambda_omega = self._penalties()
        B, Omega, intercept = point
        if self._parameters.B.requires_grad:
            B = B.masked_fill(lambda_b.isinf(), 0)
        forbidden = lambda_omega.isinf() & (Omega != 0)
        if self._parameters.Omega.requires_grad and bool(forbidden.any()):
            Omega = shrink_to_definite(Omega.masked_fill(forbidden, 0))
        return Point(B, Omega, intercept)

    def _penalties(self) -> tuple[Tensor, Tensor]:
        """Return the penalty on each entry of B and of Omega, with the mask folded in."""
        options, (B, Omega, _) = self._options, self._parameters
        lambda_b = as_penalty("lambda_b", options["lambda_b"], B.shape, B.device)
        lambda_omega = precision_penalty(
            "lambda_omega",
            options["lambda_omega"],
            Omega.shape,
            B.device,
            options["penalize_diagonal"],
        )
        for name, penalty in (("lambda_b", lambda_b), ("lambda_omega", lambda_omega)):
            if torch.broadcast_shapes(penalty.shape[:-2], B.shape[:-2]) != B.shape[:-2]:
                raise ValueError(
                    f"{name} is a batch of shape {tuple(penalty.shape[:-2])}; "
                    "give the model that batch_shape."
                )
        lambda_b, lambda_omega = lambda_b.expand_as(B), lambda_omega.expand_as(Omega)
        if (mask := options["mask"]) is None:
            return lambda_b, lambda_omega
        if mask.shape not in (Omega.shape, Omega.shape[-2:]) or not torch.equal(mask, mask.mT):
            raise ValueError(
                f"mask must be symmetric and of shape {tuple(Omega.shape)}, got "
                f"{tuple(mask.shape)}; to forbid one direction only, put inf in lambda_b."
            )
        return forbid(lambda_b, lambda_omega, mask.to(B.device))


def _threshold(name: str, level: Tensor, point: Point, step: Tensor) -> Point:
    shrunk = soft_threshold(getattr(point, name), spread(step, level) * level)
    return point._replace(**{name: shrunk})


def _penalty(name: str, level: Tensor, point: Point) -> Tensor:
    return l1_norm(getattr(point, name), level)


def _plain(name: str, penalty: Any) -> float | Tensor:
    values = own_copy(name, penalty)
    return values if values.ndim else float(values)


def _solve_blocks(
    moments: Moments,
    lambda_b: Tensor,
    lambda_omega: Tensor,
    B: Tensor,
    Omega: Tensor,
    labels: Any,
    options: dict[str, Any],
) -> Result:
    """Solve the blocks as padded batches, and report them as one problem."""
    batches = batch_blocks(members(as_labels("blocks", labels, moments.p)), B.device)

    def solve_batch(nodes: Tensor) -> Result:
        start = (gather(B, nodes), gather(Omega, nodes, pad_diagonal=True), None)
        penalties = gather(lambda_b, nodes), gather(lambda_omega, nodes)
        return solve_joint(moments.select(nodes), *penalties, start, **options)

    return join_blocks([solve_batch(nodes) for nodes in batches], batches, moments)

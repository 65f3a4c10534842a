"""FLOG: fit both graphs finely under l1 penalties."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchjgse.data.blocks import as_labels, batch_blocks, gather, members
from torchjgse.data.layout import every_lag
from torchjgse.data.moments import Moments
from torchjgse.model import NeuralGraphVAR
from torchjgse.model.base import GraphVAR
from torchjgse.optim.base import own_copy
from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Evaluation, Point
from torchjgse.optim.moves import in_logdet_geometry, warmed_up
from torchjgse.optim.packing import EdgePacking
from torchjgse.optim.stepping import ThresholdingOptimizer
from torchjgse.solvers.groups import drive_length_of_entries
from torchjgse.solvers.joint import forbid, join_blocks, solve_joint
from torchjgse.solvers.likelihood import residual_moments, spread
from torchjgse.solvers.penalties import Lasso
from torchjgse.solvers.problem import as_penalty, precision_penalty
from torchjgse.solvers.result import Callback, Result, warn_unless_converged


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
    model : JointGraphVAR, NeuralGraphVAR, SparseGraphVAR or BlockGraphVAR
        No edge joins two blocks. Matrices among the options are those of the whole network.
    lambda_b, lambda_omega : float or Tensor
        One number, one per network of a batch, or one per entry. ``inf`` forbids an entry.
        The entries of a `SparseGraphVAR` are its ``transitions`` and ``dependences``.
    grouped : bool, optional
        Whether all the weights from one source to one target, over lags, features and hidden
        units, are kept or dropped together. ``|B|_1`` is then the sum of ``model.drives()``, a
        matrix ``lambda_b`` is p by p, and only `step` applies. That is the default for a
        `NeuralGraphVAR`, and with several features.
    mask : Tensor of bool, shape (..., p, p), optional
        The pairs that may have an edge, such as `GIST.mask`. Diagonals are never masked.
    penalize_diagonal : bool
        Whether ``lambda_omega`` applies to Omega's diagonal. Turn it on when a node has about as
        many candidate predictors as there are pairs: the objective then has no minimum without it.
    lr, shrink
        The line search of `step`, as for `GIST`.
    """

    _last_penalties: tuple[Any, tuple[Tensor, Tensor]] | None = None

    def __init__(
        self,
        model: GraphVAR,
        lambda_b: Any = 0.1,
        lambda_omega: Any = 0.1,
        *,
        grouped: bool | None = None,
        mask: Any = None,
        penalize_diagonal: bool = False,
        lr: float | None = None,
        shrink: float = 0.5,
    ) -> None:
        if grouped is None:
            grouped = isinstance(model, NeuralGraphVAR) or getattr(model, "features", 1) > 1
        options = {
            "grouped": bool(grouped),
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
        if self._options.get("grouped"):
            raise ValueError("solve has no group penalty; use step(closure), or grouped=False.")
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
            if name == "Omega" and level.ndim == 1:  # Each link stands for two entries.
                level = level * (1 + torch.ne(*self._options["edges"][1]).to(level))
            level = (level if name in weights else torch.zeros_like(level)).to(self._parameters.B)
            lasso = Lasso(level, self._group_lengths() if name == "B" else None)
            move = Move(weights, partial(_threshold, name, lasso), partial(_penalty, name, lasso))
            if name == "Omega" and noisy_start is not None and level.ndim > 1:
                move = in_logdet_geometry(move, noisy_start.Omega, lambda_omega)
            moves.append(move)
        return moves

    def _group_lengths(self) -> Callable[[Tensor], Tensor] | None:
        if not self._options.get("grouped"):
            return None
        if not isinstance(packing := self._packing, EdgePacking):
            return drive_length_of_entries
        sources, targets = packing.drives
        group = (sources % packing.p * packing.p + targets).unique(return_inverse=True)[1]
        return lambda B: torch.zeros_like(B).index_add_(0, group, B.square()).sqrt_()[group]

    def _feasible(self, point: Point) -> Point:
        lambda_b, lambda_omega = self._penalties()
        B, Omega, intercept = point
        if self._parameters.B.requires_grad:
            B = B.masked_fill(lambda_b.isinf(), 0)
        forbidden = lambda_omega.isinf() & (Omega != 0)
        if self._parameters.Omega.requires_grad and bool(forbidden.any()):
            Omega = self._packing.made_definite(Omega.masked_fill(forbidden, 0))
        return Point(B, Omega, intercept)

    def _penalties(self) -> tuple[Tensor, Tensor]:
        """Return the penalty on each entry of B and of Omega, with the mask folded in."""
        names = ("lambda_b", "lambda_omega", "mask", "grouped", "penalize_diagonal")
        given = [self._options.get(name) for name in names]
        if not all(isinstance(value, float | int | None) for value in given):
            return self._checked_penalties()
        # Checking them costs as much as a small closure, and plain numbers are quick to compare.
        key = (*given, self._parameters.B.device)
        if self._last_penalties is None or self._last_penalties[0] != key:
            self._last_penalties = key, self._checked_penalties()
        return self._last_penalties[1]

    def _checked_penalties(self) -> tuple[Tensor, Tensor]:
        options, (B, Omega, _) = self._options, self._parameters
        if isinstance(packing := self._packing, EdgePacking):
            return _on_edges(options, packing)
        shape = Omega.shape if options.get("grouped") else B.shape
        lambda_b = as_penalty("lambda_b", options["lambda_b"], shape, B.device)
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
        lambda_b, lambda_omega = lambda_b.expand(shape), lambda_omega.expand_as(Omega)
        lambda_b = lambda_b if shape == B.shape else every_lag(lambda_b, B)
        if (mask := options["mask"]) is None:
            return lambda_b, lambda_omega
        return forbid(lambda_b, lambda_omega, _checked_mask(mask, Omega.shape).to(B.device))


def _on_edges(options: dict[str, Any], packing: EdgePacking) -> tuple[Tensor, Tensor]:
    """Return the penalty on each of the entries of a `SparseGraphVAR`."""
    penalties, p = [], packing.p
    for name, index in (("lambda_b", packing.drives % p), ("lambda_omega", packing.links)):
        (rows, columns), value = index, options[name]
        if isinstance(value, Tensor):
            by_pair = name == "lambda_b" and options["grouped"]
            if value.shape != (shape := (p, p) if by_pair else tuple(rows.shape)):
                raise ValueError(f"{name} must be a number or of shape {shape} for this model.")
            value = value.to(rows.device)[rows, columns][None] if by_pair else value[None]
        penalty = as_penalty(name, value, (1, len(rows)), rows.device).flatten().expand(len(rows))
        if (mask := options["mask"]) is not None:
            allowed = _checked_mask(mask, (p, p)).to(rows.device)[rows, columns]
            penalty = penalty.where(allowed | (rows == columns), torch.inf)
        penalties.append(penalty)
    own = torch.eq(*packing.links)
    if not options["penalize_diagonal"]:
        return penalties[0], penalties[1].masked_fill(own, 0)
    if bool((penalties[1].isinf() & own).any()):
        raise ValueError("The diagonal of lambda_omega must be finite when it is penalised.")
    return penalties[0], penalties[1]


def _checked_mask(mask: Tensor, shape: tuple[int, ...]) -> Tensor:
    if mask.shape not in (shape, shape[-2:]) or not torch.equal(mask, mask.mT):
        raise ValueError(
            f"mask must be symmetric and of shape {tuple(shape)}, got "
            f"{tuple(mask.shape)}; to forbid one direction only, put inf in lambda_b."
        )
    return mask


def _threshold(name: str, lasso: Lasso, point: Point, step: Tensor) -> Point:
    return point._replace(**{name: lasso.shrink(getattr(point, name), spread(step, lasso.level))})


def _penalty(name: str, lasso: Lasso, point: Point) -> Tensor:
    return lasso.value(getattr(point, name))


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

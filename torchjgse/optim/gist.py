"""GIST: screen node pairs by iterative group thresholding."""

from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.model.base import GraphVAR
from torchjgse.optim.base import own_copy
from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Evaluation, Point, moment_loss
from torchjgse.optim.moves import with_longer_first_trial
from torchjgse.optim.packing import EdgePacking
from torchjgse.optim.stepping import ThresholdingOptimizer
from torchjgse.options import check_choice, check_count, check_number
from torchjgse.solvers.groups import EdgeGroups, Groups, linked, pair_budget
from torchjgse.solvers.interrupts import raise_if_stopped
from torchjgse.solvers.joint import callback_without_padding, without_padding
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    factorize,
    identity_like,
    invert,
    is_definite,
    spread,
)
from torchjgse.solvers.penalties import RULES
from torchjgse.solvers.precision_guard import full_precision
from torchjgse.solvers.result import (
    Callback,
    Result,
    Status,
    blank_invalid,
    progress_of,
    warn_unless_converged,
)
from torchjgse.solvers.selection import keep_strongest

_IN_A_ROW = 4
"""One half-step may leave the pattern alone, so it must hold over this many: two of each kind."""

_cached_groups = lru_cache(maxsize=2)(Groups)
_cached_edge_groups = lru_cache(maxsize=2)(EdgeGroups)


class GIST(ThresholdingOptimizer):
    """Minimise a loss while at most a share ``q`` of the node pairs have an edge.

    A pair's group is ``B[i, j]`` and ``B[j, i]`` at every lag, feature and hidden unit, and
    ``Omega[i, j]``. Steps alternate between B (with the intercept) and Omega, each with its own
    step size; after each, only the strongest groups are kept. A step on the full data never raises
    the loss, and Omega stays positive definite.

    The problem is not convex, and the start matters: a rough `FLOG` fit is a much better one than
    a new model. A start with too many pairs is first cut down to the budget. A parameter whose
    ``requires_grad`` is off takes no gradient steps, but loses the pairs that are dropped.

    Parameters
    ----------
    model : JointGraphVAR, NeuralGraphVAR, SparseGraphVAR or BlockGraphVAR
        Each block has its own budget, for its own ``p``.
    q : float
        At most ``floor(q p (p - 1) / 2)`` pairs are kept.
    phi : float
        The weight of Omega against B in a group's length.
    rule : {"topk", "soft", "hard", "scad", "mcp"}
        The other rules replace the budget by a penalty on each group's length. They move B and
        Omega in the same step, which a penalty's optimality conditions require.
    lambda_c : float
        The strength of that penalty.
    groups : Tensor of int, shape (p, p), optional
        Symmetric. Pairs with the same label are kept or dropped together; a pair with a negative
        label is on its own. The budget still counts pairs.
    lr : float, optional
        The first step of every search. By default it is a Barzilai-Borwein step, and the ``lr``
        that schedulers see is a factor on that, which starts at 1.
    shrink : float
        The factor on a rejected step. The paper's search is ``lr=n, shrink=0.1``.
    """

    def __init__(
        self,
        model: GraphVAR,
        q: float = 0.1,
        *,
        phi: float = 1.0,
        rule: str = "topk",
        lambda_c: float | None = None,
        groups: Any = None,
        lr: float | None = None,
        shrink: float = 0.5,
    ) -> None:
        check_choice("rule", rule, ("topk", *RULES))
        if rule != "topk":
            lambda_c = check_number("lambda_c", lambda_c, positive=False)
        elif lambda_c is not None:
            raise ValueError("lambda_c has no effect with rule='topk'; choose another rule.")
        q, phi = check_number("q", q, most=1), check_number("phi", phi)
        options = {"q": q, "phi": phi, "rule": str(rule), "lambda_c": lambda_c, "groups": None}
        super().__init__(model, options | {"lr": lr, "shrink": shrink})
        if groups is not None:
            self._options["groups"] = _check_groups(groups, model.p)

    @property
    def mask(self) -> Tensor:
        """The pairs that are kept, ``(..., p, p)``: symmetric, and true on the diagonal."""
        if isinstance(packing := self._packing, EdgePacking):
            ends = torch.cat([packing.drives % packing.p, packing.links], 1)
            rows, columns = ends[:, torch.cat(self._parameters[:2]) != 0]
            mask = torch.zeros(packing.p, packing.p, dtype=torch.bool, device=ends.device)
            mask[rows, columns] = mask[columns, rows] = True
            return mask
        kept = [linked(network.B, network.Omega) for network in self._packing.networks]
        if not (block_nodes := self._block_nodes):
            return kept[0]
        back = torch.cat(block_nodes).argsort()
        return torch.block_diag(*kept)[back][:, back]

    @torch.no_grad()
    def solve(
        self,
        moments: Moments,
        *,
        tol: float = 1e-6,
        max_iter: int = 2000,
        warn: bool = True,
        callback: Callback | None = None,
    ) -> Result:
        """Step on the Gaussian loss, with closed-form gradients, and leave the answer in the model.

        It has converged when, several steps in a row, the pattern stays the same and the objective
        falls by at most ``tol`` per node; ``optimality`` is the last step's fall per node. The
        pattern is usually good long before that: to screen in a set number of steps, pass
        ``max_iter`` and ``warn=False``, and read the status. ``callback`` gets a `Progress` after
        each step.
        """
        check_number("tol", tol)
        check_count("max_iter", max_iter)
        solve = partial(GIST._solve, tol=tol, max_iter=max_iter, callback=callback)
        result = self._solve_parts(moments, solve) if self._block_nodes else solve(self, moments)
        if warn:
            warn_unless_converged(result, "GIST")
        return result

    def _solve(
        self, moments: Moments, *, tol: float, max_iter: int, callback: Callback | None
    ) -> Result:
        moments, point = self._check_moments(moments), self._point()
        point = _in_units(point, moments) if self._parameters.Omega.requires_grad else point
        nodes, loss = moments.real.sum(-1), moment_loss(moments, point.B.dtype)
        budget = None if bool(moments.real.all()) else self._budgets(nodes)
        callback = callback_without_padding(callback, moments, 0.5)
        with full_precision(point.B.device):
            current = loss(self._feasible(point, budget))
            objective = self._objective(current)
            valid = objective.isfinite() & _usable(moments)
            running, fall = valid, torch.zeros_like(objective)
            iterations, calm, failures = (torch.zeros_like(nodes) for _ in range(3))
            for _ in range(max_iter):
                raise_if_stopped()
                old = current.point
                search = self._search(loss, current, self._next_move(budget), running)
                current, failed = search.evaluation, search.failed
                before, objective = objective, self._objective(current)
                fall = ((before - objective) / nodes).clamp(min=0).where(running, fall)
                quiet = fall <= tol
                if bool((quiet & running).any()):
                    quiet &= (linked(*old[:2]) == linked(*current.point[:2])).flatten(-2).all(-1)
                calm = (calm + running).masked_fill(running & ~quiet, 0)
                failures = (failures + failed).masked_fill(running & ~failed, 0)
                iterations += running
                if callback is not None:
                    callback(progress_of(iterations, objective, *current.point[:2], valid))
                running = running & (calm < _IN_A_ROW)
                if not bool(running.any()):
                    break
            status = torch.zeros_like(nodes).masked_fill(running, int(Status.MAX_ITER))
            status = status.masked_fill(failures >= _IN_A_ROW, int(Status.STALLED))
            status = status.masked_fill(~valid, int(Status.INVALID))
            B, Omega, _ = current.point
            covariance = invert(factorize(Omega)[0])
        self._write(moments, B, Omega, status)
        result = Result(B, Omega, covariance, current.loss, objective, fall, iterations, status)
        return without_padding(blank_invalid(result), moments, 0.5)

    def _moves(self, noisy_start: Point | None) -> list[Move]:
        move = self._next_move()
        if noisy_start is None or move.penalty is not None:
            return [move]
        # Two steps make a turn: one in B and one in Omega.
        return [
            with_longer_first_trial(move, noisy_start, self.state[self._parameters.B]["steps"] // 2)
        ]

    def _next_move(self, budget: Tensor | None = None) -> Move:
        free, state = self._free(), self.state[self._parameters.B]
        if self._options["rule"] == "topk":
            turn = state.get("steps", 0)
            state["steps"] = turn + 1
            weights = free[turn % len(free)]
            return Move(weights, lambda point, _: self._keep_strongest(point, budget), None)
        # A plain step in [B, phi Omega]. Beyond a step of 2, SCAD and MCP have no proximal map.
        weights = {name: 1.0 for names in free for name in names}
        if "Omega" in weights:
            weights["Omega"] = self._options["phi"] ** -2
        return Move(weights, self._shrink_groups, self._penalty, longest=2.0)

    def _feasible(self, point: Point, budget: Tensor | None = None) -> Point:
        if self._options["rule"] != "topk":
            return point
        kept = self._keep_strongest(point, budget)
        cut = (kept.Omega != point.Omega).reshape(*point.Omega.shape[:-2], -1).any(-1)
        if not bool(cut.any()):
            return kept
        return kept._replace(Omega=choose(cut, self._packing.made_definite(kept.Omega), kept.Omega))

    def _keep_strongest(self, point: Point, budget: Tensor | None) -> Point:
        most = pair_budget(self._options["q"], self._packing.p) if budget is None else budget
        B, Omega, intercept = point
        kept = keep_strongest(self._groups, B, Omega, self._options["phi"], most)
        return Point(*kept, intercept)

    def _shrink_groups(self, point: Point, step: Tensor) -> Point:
        size = self._lengths(point)
        factors = (self._rule.shrink(size, spread(step, size)) / size).nan_to_num(0)
        return Point(*self._groups.scale(point.B, point.Omega, factors), point.intercept)

    def _lengths(self, point: Point) -> Tensor:
        return self._groups.squared_norms(point.B, point.Omega, self._options["phi"]).sqrt()

    @property
    def _groups(self) -> Groups:
        packing, labels = self._packing, self._options["groups"]
        if isinstance(packing, EdgePacking):
            return _cached_edge_groups(packing.p, packing.drives, packing.links, labels)
        return _cached_groups(packing.p, self._parameters.B.device, labels)

    @property
    def _rule(self) -> Any:
        return RULES[self._options["rule"]](self._options["lambda_c"])

    def _penalty(self, point: Point) -> Tensor:
        return self._rule.value(self._lengths(point)).sum(-1)

    def _objective(self, current: Evaluation) -> Tensor:
        constrained = self._options["rule"] == "topk"
        return current.loss if constrained else current.loss + self._penalty(current.point)

    def _budgets(self, nodes: Tensor) -> Tensor:
        budgets = [pair_budget(self._options["q"], p) for p in nodes.flatten().tolist()]
        return torch.tensor(budgets).to(nodes.device).reshape(nodes.shape)


def _usable(moments: Moments) -> Tensor:
    """Return which items have positive variances, and a semi-definite covariance of responses."""
    lifted = moments.yy + 1e-6 * torch.diag_embed(diagonal(moments.yy))
    return is_definite(lifted) & (diagonal(moments.xx) > 0).all(-1)


def _in_units(point: Point, moments: Moments) -> Point:
    """Give a new model the variances of the data, which can only lower its loss.

    From the identity, gradient steps on large variances run into the edge of the definite cone.
    """
    B, Omega, _ = point
    precisions = (1 / diagonal(moments.yy)).to(Omega.dtype)
    new = torch.cat([B, Omega - identity_like(Omega)], -2).eq(0).flatten(-2).all(-1)
    new &= ((precisions > 0) & precisions.isfinite()).all(-1)
    return point._replace(Omega=choose(new, torch.diag_embed(precisions), Omega))


def _check_groups(groups: Any, p: int) -> Tensor:
    labels = own_copy("groups", groups)
    if labels.shape != (p, p) or labels.is_floating_point() or not torch.equal(labels, labels.T):
        raise ValueError(
            f"groups must be a symmetric ({p}, {p}) matrix of integers that gives each pair of "
            "nodes one label, so that groups cannot overlap."
        )
    return labels.long()

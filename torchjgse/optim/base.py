"""What GIST and FLOG share as `torch.optim.Optimizer` subclasses."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.model import JointGraphVAR
from torchjgse.optim.closure import closure_loss
from torchjgse.optim.line_search import Search, line_search
from torchjgse.optim.losses import Evaluation, Loss, Point
from torchjgse.options import check_number
from torchjgse.solvers.joint import intercept_of
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    is_definite,
    outer,
    symmetrize,
)
from torchjgse.solvers.precision_guard import full_precision
from torchjgse.solvers.result import Status

_LONGEST_STEP = 1e30


class ThresholdingOptimizer(torch.optim.Optimizer):
    """Gradient steps, each followed by a threshold and guarded by a line search.

    Options live in ``param_groups`` and memory in ``state``, as numbers and floating tensors, so
    that ``state_dict``, ``weights_only`` loading and deep copies keep all of it.
    """

    def __init__(self, model: JointGraphVAR, options: dict[str, Any]) -> None:
        if not isinstance(model, JointGraphVAR):
            raise TypeError(
                f"{type(self).__name__} takes the JointGraphVAR itself, got "
                f"{type(model).__name__}; give any other parameters to another optimizer."
            )
        if options["lr"] is not None:
            options["lr"] = check_number("lr", options["lr"])
        options["shrink"] = check_number("shrink", options["shrink"], most=0.99)
        super().__init__([model.B, model.Omega, model.intercept], options)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if self.param_groups:
            raise ValueError(f"{type(self).__name__} fits one model; make one optimizer for each.")
        super().add_param_group(param_group)

    @torch.no_grad()
    def step(self, closure: Callable[[], Tensor] | None = None) -> Tensor:  # type: ignore[override]
        """Take one step on any differentiable loss, and return the loss before it.

        As for ``LBFGS``, ``closure`` computes the loss, calls ``backward`` and returns the loss.
        It is called a few times, with the same random numbers, and must use the same data each
        time. It never sees an indefinite Omega. The model's gradients are cleared for it. Other
        parameters of the returned loss end with the gradients of the first call alone, ready for
        their own optimizer. If the line search fails, the parameters stay as they were and a
        `ConvergenceWarning` says so.
        """
        if closure is None:
            raise ValueError(f"{type(self).__name__}.step needs a closure that computes the loss.")
        point = self._point()
        with full_precision(point.B.device), closure_loss(closure, self._parameters) as evaluate:
            best = first = evaluate(self._feasible(point))
            if not bool(first.loss.isfinite().any()):
                raise ValueError("The closure's loss is not finite; look for NaN in its inputs.")
            try:
                best, failed = self._step(_guarded(evaluate, first), first)
            finally:
                for parameter, value in zip(self._parameters, best.point, strict=True):
                    parameter.copy_(value)
        if bool(failed.any()):
            warn(
                f"{type(self).__name__}'s line search found no step that lowers the loss, and left "
                "the parameters as they were. The closure must use the same data at each call, "
                "and return the loss whose gradient it took.",
                ConvergenceWarning,
            )
        return first.loss

    def _step(self, loss: Loss, current: Evaluation) -> tuple[Evaluation, Tensor]:
        """Return the evaluation after one step, and where its search failed."""
        raise NotImplementedError

    def _feasible(self, point: Point) -> Point:
        """Return ``point``, moved if need be to where it meets the optimizer's constraints."""
        raise NotImplementedError

    @property
    def _options(self) -> dict[str, Any]:
        return self.param_groups[0]

    @property
    def _parameters(self) -> Point:
        return Point(*self._options["params"])

    def _blocks(self) -> list[dict[str, float]]:
        """Return the parameters that move together, leaving out those that the user froze."""
        free = [name for name, value in self._parameters._asdict().items() if value.requires_grad]
        blocks = [
            [name for name in free if name != "Omega"],
            [name for name in free if name == "Omega"],
        ]
        return [dict.fromkeys(block, 1.0) for block in blocks if block]

    def _point(self) -> Point:
        if not (self._parameters.B.requires_grad or self._parameters.Omega.requires_grad):
            raise ValueError("B and Omega are both frozen; set requires_grad on one of them.")
        B, Omega, intercept = (parameter.detach().clone() for parameter in self._parameters)
        if B.dtype not in (torch.float32, torch.float64):
            raise ValueError(
                f"{type(self).__name__} needs a float32 or float64 model, got {B.dtype}; "
                "call .float() on it. The rest of a network may stay in half precision."
            )
        Omega = symmetrize(Omega)
        if not bool(is_definite(Omega).all()):
            raise ValueError(
                "The model's Omega is not positive definite. Keep it out of other optimizers, "
                "and call model.reset_parameters() to start again."
            )
        return Point(B, Omega, intercept)

    def _search(
        self,
        loss: Loss,
        current: Evaluation,
        weights: dict[str, float],
        longest: float = _LONGEST_STEP,
        **rules: Any,
    ) -> Search:
        """Run `line_search` from the step that this block remembers, and remember the next."""
        name = next(iter(weights))
        state, like = self.state[getattr(self._parameters, name)], current.loss.to(current.point.B)
        if self._options["lr"] is not None:
            step = torch.full_like(like, self._options["lr"])
        elif "step_size" in state and state["step_size"].shape == like.shape:
            step = state["step_size"].to(like)
        elif name == "Omega":  # The curvature of logdet at a diagonal Omega, in any units.
            step = diagonal(current.point.Omega).reshape(*like.shape, -1).amin(-1).square()
        else:
            step = torch.ones_like(like)
        step, shrink = step.clamp(1 / _LONGEST_STEP, longest), self._options["shrink"]
        search = line_search(loss, current, weights=weights, step=step, shrink=shrink, **rules)
        state["step_size"] = search.next_step
        return search

    def _check_moments(self, moments: Moments) -> Moments:
        B = self._parameters.B
        if not isinstance(moments, Moments):
            raise TypeError("solve takes Moments; make them with Moments.from_series(series).")
        if moments.xy.shape != B.shape:
            raise ValueError(
                f"The moments have p={moments.p}, lags={moments.lags} and batch shape "
                f"{tuple(moments.n.shape)}, but the model's B has shape {tuple(B.shape)}; "
                "build the JointGraphVAR with the same p, lags and batch_shape."
            )
        if moments.n.ndim == 0:
            moments.refuse_constants()
        moments, intercept = moments.to(B.device), self._parameters.intercept
        if intercept.requires_grad:
            return moments
        # A frozen intercept cannot take up the means, so they stay in the residuals.
        x, y = moments.mean_x, (moments.mean_y - intercept) * moments.real
        xx, xy, yy = moments.xx + outer(x, x), moments.xy + outer(x, y), moments.yy + outer(y, y)
        return replace(moments, xx=xx, xy=xy, yy=yy)

    def _write(self, moments: Moments, B: Tensor, Omega: Tensor, status: Tensor) -> None:
        """Put a solution into the model. Invalid items keep the parameters they had."""
        valid = status != int(Status.INVALID)
        intercept = self._parameters.intercept
        solution = (B, Omega, intercept_of(moments, B) if intercept.requires_grad else intercept)
        for parameter, value in zip(self._parameters, solution, strict=True):
            parameter.copy_(choose(valid, value.to(parameter.dtype), parameter))


def own_copy(name: str, value: Any) -> Tensor:
    """Return an option as a tensor: ``torch.load(weights_only=True)`` rejects NumPy's types."""
    if isinstance(value, Tensor):
        return value.detach().clone()
    try:
        return torch.as_tensor(np.array(value, order="C"), device="cpu")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, got {value!r}.") from None


def _guarded(evaluate: Loss, known: Evaluation) -> Loss:
    """Answer for an indefinite Omega with an infinite loss, without asking the user's closure."""

    def guarded(point: Point) -> Evaluation:
        definite = is_definite(point.Omega)
        if bool(definite.all()):
            return evaluate(point)
        if known.loss.ndim == 0:
            return Evaluation(point, torch.full_like(known.loss, torch.inf), known.gradient)
        safe = evaluate(point._replace(Omega=choose(definite, point.Omega, known.point.Omega)))
        return Evaluation(point, safe.loss.where(definite, torch.inf), safe.gradient)

    return guarded

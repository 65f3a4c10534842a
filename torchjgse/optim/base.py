"""What GIST and FLOG share as `torch.optim.Optimizer` subclasses: their module and options."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.blocks import gather
from torchjgse.data.layout import Layout
from torchjgse.data.moments import Moments
from torchjgse.model import BlockGraphVAR, SparseGraphVAR
from torchjgse.model.base import GraphVAR
from torchjgse.model.definite import accept
from torchjgse.optim.averaging import GradientAverage
from torchjgse.optim.losses import Point
from torchjgse.optim.packing import EdgePacking, Packing, parameters_of
from torchjgse.options import check_number
from torchjgse.solvers.joint import intercept_of, join_blocks
from torchjgse.solvers.likelihood import choose, outer
from torchjgse.solvers.result import Result, Status


class NetworkOptimizer(torch.optim.Optimizer):
    """An optimizer of one module, which is one network or several blocks.

    Options live in ``param_groups`` and memory in ``state``, as numbers and floating tensors, so
    that ``state_dict``, ``weights_only`` loading and deep copies keep all of it.
    """

    def __init__(self, model: GraphVAR, options: dict[str, Any]) -> None:
        parameters = parameters_of(model, type(self).__name__)
        if options["lr"] is not None:
            options["lr"] = check_number("lr", options["lr"])
        options["shrink"] = check_number("shrink", options["shrink"], most=0.99)
        if isinstance(model, BlockGraphVAR):
            options["nodes"] = model.nodes.cpu().clone()
        if isinstance(model, SparseGraphVAR):
            options["edges"] = [model.transition_index.clone(), model.dependence_index.clone()]
        super().__init__(parameters, _with_numeric_lr(options))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._options.update(_with_numeric_lr(self._options))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if self.param_groups:
            raise ValueError(f"{type(self).__name__} fits one model; make one optimizer for each.")
        super().add_param_group(param_group)

    @property
    def _options(self) -> dict[str, Any]:
        return self.param_groups[0]

    @property
    def _packing(self) -> Packing:
        parameters, edges = self._options["params"], self._options.get("edges")
        return Packing(parameters) if edges is None else EdgePacking(parameters, *edges)

    @property
    def _parameters(self) -> Point:
        """The parameters of the first block, under which the state of all is kept."""
        return Point(*self._options["params"][: len(Point._fields)])

    @property
    def _block_nodes(self) -> list[Tensor]:
        """The nodes of each block of a `BlockGraphVAR`; empty for a single network."""
        if "nodes" not in self._options:
            return []
        sizes = [network.Omega.shape[-1] for network in self._packing.networks]
        return list(self._options["nodes"].to(self._parameters.B.device).split(sizes))

    def _parts(self) -> list[Self]:
        """Return a view of this optimizer for each network, with its share of the options."""
        if not (block_nodes := self._block_nodes):
            return [self]
        B, p, parts = self._parameters.B, len(self._options["nodes"]), []
        shared = {name: value for name, value in self._options.items() if name != "nodes"}
        matrices = {
            name: value.to(B.device)
            for name, value in shared.items()
            if isinstance(value, Tensor) and value.numel() > 1
        }
        for name, value in matrices.items():
            by_entry = name == "lambda_b" and not shared.get("grouped")
            shape = Layout(p, Layout.of(B).lags).shape if by_entry else (p, p)
            if value.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, got {tuple(value.shape)}.")
        for network, nodes in zip(self._packing.networks, block_nodes, strict=True):
            own = {name: gather(value, nodes) for name, value in matrices.items()}
            part = object.__new__(type(self))
            part.param_groups, part.state = [shared | own | {"params": list(network)}], self.state
            parts.append(part)
        return parts

    def _free(self) -> list[dict[str, float]]:
        """Return the parameters that move together, leaving out those that the user froze."""
        free = [name for name, value in self._parameters._asdict().items() if value.requires_grad]
        if (degrees := self._packing.log_degrees) is not None and degrees.requires_grad:
            free.append("intercept")
        together = [
            [name for name in free if name != "Omega"],
            [name for name in free if name == "Omega"],
        ]
        return [dict.fromkeys(names, 1.0) for names in together if names]

    def _point(self) -> Point:
        """Return a copy of the parameters, having checked that they can be trained."""
        packing, (B, Omega, _) = self._packing, self._parameters
        if len({tuple(value.requires_grad for value in part) for part in packing.networks}) > 1:
            raise ValueError(
                "The blocks are not all frozen alike; to train some of them, make an optimizer "
                "for each of those in model.blocks."
            )
        if not (B.requires_grad or Omega.requires_grad):
            raise ValueError("B and Omega are both frozen; set requires_grad on one of them.")
        if B.dtype not in (torch.float32, torch.float64):
            raise ValueError(
                f"{type(self).__name__} needs a float32 or float64 model, got {B.dtype}; "
                "call .float() on it. The rest of a network may stay in half precision."
            )
        point = packing.gather([parameter.detach().clone() for parameter in packing.parameters])
        if not bool(packing.is_definite(point).all()):
            raise ValueError(
                "The model's Omega is not positive definite; "
                "call model.reset_parameters() to start again."
            )
        return point

    def _solve_parts(self, moments: Moments, solve: Callable[[Self, Moments], Result]) -> Result:
        """Solve each block of a `BlockGraphVAR` on its own moments, and report them as one."""
        B, block_nodes = self._parameters.B, self._block_nodes
        p = len(self._options["nodes"])
        _check_shape(moments, Layout(p, Layout.of(B).lags).shape)
        moments.refuse_constants()
        moments = moments.to(B.device)
        results = [
            solve(part, moments.select(nodes)).map(lambda field: field[None])
            for part, nodes in zip(self._parts(), block_nodes, strict=True)
        ]
        return join_blocks(results, [nodes[None] for nodes in block_nodes], moments)

    def _check_moments(self, moments: Moments) -> Moments:
        B, _, intercept = self._parameters
        if intercept.ndim != B.ndim - 1 or self._packing.log_degrees is not None:
            raise ValueError(
                "solve is for a linear model of all node pairs with Gaussian noise; train a "
                "NeuralGraphVAR, a SparseGraphVAR or a model with tails=True by step(closure)."
            )
        _check_shape(moments, B.shape)
        if moments.n.ndim == 0:
            moments.refuse_constants()
        moments = moments.to(B.device)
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
        accept(self._parameters.Omega)
        GradientAverage(self.state.get(self._parameters.B, {})).forget()


def own_copy(name: str, value: Any) -> Tensor:
    """Return an option as a tensor: ``torch.load(weights_only=True)`` rejects NumPy's types."""
    if isinstance(value, Tensor):
        return value.detach().clone()
    try:
        return torch.as_tensor(np.array(value, order="C"), device="cpu")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, got {value!r}.") from None


def _with_numeric_lr(options: dict[str, Any]) -> dict[str, Any]:
    """Turn ``lr=None`` into a factor of 1 on the automatic step, as schedulers need a number."""
    if options["lr"] is None:
        return options | {"lr": 1.0, "relative_lr": True}
    return {"relative_lr": False} | options


def _check_shape(moments: Moments, shape: tuple[int, ...]) -> None:
    if not isinstance(moments, Moments):
        raise TypeError("solve takes Moments; make them with Moments.from_series(series).")
    if moments.xy.shape != shape:
        raise ValueError(
            f"The moments have p={moments.p}, lags={moments.lags} and batch shape "
            f"{tuple(moments.n.shape)}, but the model's B has shape {tuple(shape)}; "
            "build the JointGraphVAR with the same p, lags and batch_shape."
        )

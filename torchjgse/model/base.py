"""What all the modules share, whatever their mean and however they store their graphs."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from torchjgse.model import definite
from torchjgse.model.noise import NextStep
from torchjgse.model.observer import note_wrapper
from torchjgse.options import check_count, check_steps


class GraphVAR(nn.Module):
    """A vector autoregression of ``p`` nodes, whose forward pass is the mean of the next step.

    A row of ``x`` holds the last ``lags`` time points side by side, lag 1 first.
    """

    p: int
    lags: int
    features: int = 1

    _precision_name: str | None = None
    """The parameter that holds Omega, and that `_is_definite` tests."""

    def forecast(self, windows: Tensor, steps: int = 1) -> Tensor:
        """Return the next rows after each window, by feeding each forecast back in.

        Parameters
        ----------
        windows : Tensor, shape (..., time, p)
            Oldest first. Only the last ``lags`` rows count. With a batch of networks, its
            dimensions come last among the leading ones.
        steps : int

        Returns
        -------
        Tensor, shape (..., steps, p)
            In the model's dtype. Gradients flow to the parameters and to the windows.

        Examples
        --------
        >>> import torch
        >>> from torchjgse import JointGraphVAR
        >>> model = JointGraphVAR.from_tensors(torch.eye(1) / 2, torch.eye(1))
        >>> model.forecast(torch.tensor([[[8.0]], [[4.0]]]), 3).squeeze().tolist()
        [[4.0, 2.0, 1.0], [2.0, 1.0, 0.5]]
        """
        return self._continue(self._state("windows", windows), check_steps("steps", steps))

    def sample(
        self,
        steps: int,
        history: Tensor | None = None,
        *,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw a path ``(..., steps, p)`` that continues ``history``, or else starts from zeros.

        ``history`` is ``(..., time, p)``, oldest first; its leading dimensions give as many paths.
        Gradients flow through the draws, except to the Omega of a `SparseGraphVAR`.
        """
        check_count("steps", steps)
        if history is None:
            history = self._intercept().new_zeros(self.lags, self.p)
        state = self._state("history", history)
        noise = self._noise((*state.shape[:-2], steps, self.p), generator)
        return self._continue(state, steps, noise)

    def distribution(self, x: Tensor) -> Distribution:
        """Return the distribution of the next step, which holds no p-by-p matrix."""
        return NextStep(self(x), self)

    def _noise(self, shape: Sequence[int], generator: torch.Generator | None) -> Tensor:
        """Draw noise of shape ``(..., rows, p)``."""
        raise NotImplementedError

    def _row_losses(self, residual: Tensor) -> Tensor:
        """Return the loss of each row of ``(..., rows, p)`` residuals."""
        raise NotImplementedError

    def _variances(self) -> Tensor:
        """Return the variance of each node's noise."""
        raise NotImplementedError

    def _state(self, name: str, windows: Tensor) -> Tensor:
        """Return the row of ``x`` that follows each window, as ``(..., 1, lags * p)``."""
        if self.features > 1:
            raise ValueError(
                "A model with several features forecasts one value of each node, which it cannot "
                "feed back in; call model(x) or model.distribution(x) for the next step."
            )
        like = self._intercept()
        windows = torch.as_tensor(windows, device=None if torch.is_tensor(windows) else like.device)
        if windows.ndim < 2 or windows.shape[-1] != self.p or windows.shape[-2] < self.lags:
            raise ValueError(
                f"{name} must have {self.p} columns and at least {self.lags} rows, as "
                f"(..., time, nodes), got shape {tuple(windows.shape)}."
            )
        state = windows[..., -self.lags :, :].to(like.dtype).flip(-2).flatten(-2)
        batch = torch.broadcast_shapes(state.shape[:-1], like.shape[:-1])
        return state.expand(*batch, -1)[..., None, :]

    def _continue(self, state: Tensor, steps: int, noise: Tensor | None = None) -> Tensor:
        """Run the recursion from ``state``, adding ``noise`` of the shape of the result."""
        path = []
        for shock in [None] * steps if noise is None else noise.to(state.dtype).split(1, -2):
            path.append(self(state) if shock is None else self(state) + shock)
            state = torch.cat([path[-1], state[..., : -self.p]], -1)
        return torch.cat(path, -2)

    def _intercept(self) -> Tensor:
        """Return a parameter with the model's dtype and device, and its batch before one axis."""
        return self.intercept

    def _is_definite(self) -> Any:
        """Return the test of values of Omega's parameter. It must not hold the module."""
        raise NotImplementedError

    # An optimizer does not tell a module of its step, so each way of reading Omega looks for one.

    def __getattr__(self, name: str) -> Any:
        value: Any = super().__getattr__(name)
        if name == self._precision_name and not torch.compiler.is_compiling():
            definite.revise(value, self._is_definite())
        return value

    def _revise_step(self) -> Tensor | None:
        name = self._precision_name
        return getattr(self, name) if name is not None and name in self._parameters else None

    def __getstate__(self) -> dict[str, Any]:
        self._revise_step()
        return super().__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._revise_step()

    def _save_to_state_dict(self, *arguments: Any) -> None:
        self._revise_step()
        super()._save_to_state_dict(*arguments)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        self._accept_omega()
        super()._load_from_state_dict(*arguments)
        self._revise_step()

    def _accept_omega(self) -> None:
        """Make ready to assign to Omega, which must then not be taken for a step."""
        if (Omega := self._revise_step()) is not None:
            definite.accept(Omega)

    def named_modules(self, *arguments: Any, **options: Any) -> Iterator[tuple[str, nn.Module]]:
        """As for any module."""
        note_wrapper(self._parameters.values())
        return super().named_modules(*arguments, **options)


def check_pairs(x: Tensor, y: Tensor, p: int) -> None:
    """Require a row of ``p`` targets for each row of ``x``."""
    check_width("y", y, p)
    if x.shape[:-1] != y.shape[:-1]:
        raise ValueError(
            f"x and y must have the same rows, got {tuple(x.shape)} and {tuple(y.shape)}."
        )


def check_width(name: str, tensor: Tensor, width: int) -> None:
    """Require the last dimension of ``tensor`` to be ``width``."""
    if tensor.ndim == 0 or tensor.shape[-1] != width:
        raise ValueError(
            f"{name} must have {width} columns, got shape {tuple(tensor.shape)}. "
            "Rows are time points, and x holds all the lags side by side, lag 1 first."
        )

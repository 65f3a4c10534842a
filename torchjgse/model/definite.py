"""Two ways to keep Omega positive definite under optimizers that know nothing of it."""

import threading
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import torch
from torch import Tensor, nn
from torch.optim.optimizer import (
    Optimizer,
    register_optimizer_step_post_hook,
    register_optimizer_step_pre_hook,
)

from torchjgse.solvers.likelihood import choose, diagonal, is_definite, symmetrize
from torchjgse.solvers.precision_guard import without_autocast

_LEAST_KEPT = 0.5
"""A step must keep this share of Omega in every direction.

To stay barely definite is not enough: the next gradient holds Omega's inverse, and would be huge.
"""

_MOST_HALVINGS = 30
"""A step that is still too long at a billionth of its length is dropped."""


class PositiveDefinite(nn.Module):
    """A parametrisation under which any values give a positive definite Omega.

    ``Omega = L L'``, where L is lower triangular with unit diagonal, and its rows are then scaled
    by the exponentials of the raw diagonal. Use it as
    ``torch.nn.utils.parametrize.register_parametrization(model, "Omega", PositiveDefinite())``.

    Omega is then dense, and `GIST` and `FLOG` cannot train the model until
    ``remove_parametrizations(model, "Omega")``.
    """

    def forward(self, raw: Tensor) -> Tensor:
        """Return Omega."""
        unit = raw.tril(-1) + torch.diag_embed(torch.ones_like(diagonal(raw)))
        factor = diagonal(raw).exp()[..., None] * unit
        with without_autocast(raw.device):
            return symmetrize(factor @ factor.mT)

    def right_inverse(self, Omega: Tensor) -> Tensor:
        """Return the raw values that give ``Omega``."""
        if not bool(is_definite(_lifted(Omega)).all()):
            raise ValueError("Omega is not positive definite; call model.reset_parameters() first.")
        factor = torch.linalg.cholesky(_lifted(Omega))
        scale = diagonal(factor)
        return ((factor / scale[..., None]).tril(-1) + torch.diag_embed(scale.log())).to(Omega)


_models: WeakSet[nn.Module] = WeakSet()
_models_lock = threading.Lock()
_before_step: WeakKeyDictionary[Optimizer, list[tuple[Tensor, Tensor]]] = WeakKeyDictionary()


def keep_definite(model: nn.Module) -> None:
    """Shorten any optimizer's step on ``model.Omega`` that would lose positive definiteness.

    A parameter cannot tell who steps on it, so this takes torch's hooks around all optimizers.
    They touch nothing but the Omegas of the models given here.
    """
    with _models_lock:
        _models.add(model)
        _install_hooks()


@cache
def _install_hooks() -> None:
    register_optimizer_step_pre_hook(_remember)
    register_optimizer_step_post_hook(_shorten)


def _remember(optimizer: Optimizer, *_: Any) -> None:
    if torch.compiler.is_compiling() or getattr(optimizer, "keeps_omega_definite", False):
        return
    with _models_lock:
        omegas = {id(model._parameters.get("Omega")) for model in _models}
    _before_step[optimizer] = [
        (parameter, parameter.detach().clone())
        for group in optimizer.param_groups
        for parameter in group["params"]
        if id(parameter) in omegas and parameter.requires_grad
    ]


@torch.no_grad()
def _shorten(optimizer: Optimizer, *_: Any) -> None:
    if torch.compiler.is_compiling():
        return
    for Omega, before in _before_step.pop(optimizer, ()):
        floor, exempt = _LEAST_KEPT * _lifted(before), ~is_definite(_lifted(before))
        for _halving in range(_MOST_HALVINGS):
            # NaN stays, as it does in any other parameter, so that its cause can be found.
            done = is_definite(_lifted(Omega) - floor) | exempt | Omega.isnan().flatten(-2).any(-1)
            if bool(done.all()):
                break
            Omega.copy_(choose(done, Omega, (Omega + before) / 2))
        else:
            Omega.copy_(choose(done, Omega, before))


def _lifted(Omega: Tensor) -> Tensor:
    """Return the symmetric part, out of half precision, which Cholesky does not take."""
    return symmetrize(Omega.to(torch.promote_types(Omega.dtype, torch.float32)))

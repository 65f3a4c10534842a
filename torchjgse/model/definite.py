"""Two ways to keep Omega positive definite under optimizers that know nothing of it.

A module revises the last step on its own Omega when Omega is next read (`revise`). The
parametrisation `PositiveDefinite` serves where Omega is not the module's own parameter.
"""

from collections.abc import Callable
from weakref import WeakValueDictionary

import torch
from torch import Tensor, nn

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
    by the exponentials of the raw diagonal. Omega is then dense, and `GIST` and `FLOG` cannot train
    the model until ``remove_parametrizations(model, "Omega")``.

    Examples
    --------
    >>> from torch.nn.utils.parametrize import register_parametrization
    >>> from torchjgse import JointGraphVAR, PositiveDefinite
    >>> model = register_parametrization(JointGraphVAR(2), "Omega", PositiveDefinite())
    >>> model.Omega.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    def forward(self, raw: Tensor) -> Tensor:
        """Return Omega."""
        unit = raw.tril(-1) + torch.diag_embed(torch.ones_like(diagonal(raw)))
        factor = diagonal(raw).exp()[..., None] * unit
        with without_autocast(raw.device):
            return symmetrize(factor @ factor.mT)

    def right_inverse(self, Omega: Tensor) -> Tensor:
        """Return the raw values that give ``Omega``."""
        if not bool(is_definite(lifted(Omega)).all()):
            raise ValueError("Omega is not positive definite; call model.reset_parameters() first.")
        factor = torch.linalg.cholesky(lifted(Omega))
        scale = diagonal(factor)
        return ((factor / scale[..., None]).tril(-1) + torch.diag_embed(scale.log())).to(Omega)


def lifted(Omega: Tensor) -> Tensor:
    """Return the symmetric part, out of half precision, which Cholesky does not take."""
    return symmetrize(Omega.to(torch.promote_types(Omega.dtype, torch.float32)))


class _Guard:
    """A hook on one parameter. It keeps the values at which the last gradient was taken."""

    def __init__(self) -> None:
        self.before: Tensor | None = None
        self.was_read = False
        self.definite: Callable[[Tensor], Tensor]

    def __call__(self, Omega: Tensor) -> None:
        self.before, self.was_read = Omega.detach().clone(), False
        if type(Omega) is nn.Parameter:
            _guards_by_storage[Omega.data_ptr()] = self

    def shorten(self, Omega: Tensor) -> None:
        """Halve the step that has been taken since the last gradient, until it is short enough."""
        if self.before is None or self.before.shape != Omega.shape or Omega.is_meta:
            return
        before = self.before.to(Omega)
        if torch.equal(Omega, before):
            self.was_read = True
            return
        self.before = None
        done = self.definite(Omega - _LEAST_KEPT * before)
        if bool(done.all()):
            return
        # NaN stays, as it does in any other parameter, so that its cause can be found.
        done = done | ~self.definite(before) | Omega.isnan().reshape(*done.shape, -1).any(-1)
        if self.was_read:  # Optimizers do not read it, so this may be an assignment by hand.
            done = done | self.definite(Omega)
        for _ in range(_MOST_HALVINGS):
            if bool(done.all()):
                return
            Omega.copy_(choose(done, Omega, (Omega + before) / 2))
            done = done | self.definite(Omega - _LEAST_KEPT * before)
        Omega.copy_(choose(done, Omega, before))


_guards_by_storage: WeakValueDictionary[int, _Guard] = WeakValueDictionary()
"""How a compiled graph, which sees no parameters but only their memory, finds their guards."""


def _guard_of(Omega: Tensor) -> _Guard | None:
    hooks = Omega._post_accumulate_grad_hooks or {}
    return next((hook for hook in hooks.values() if isinstance(hook, _Guard)), None)


def revise(Omega: Tensor, definite: Callable[[Tensor], Tensor]) -> None:
    """Shorten the step that followed the last gradient, if it took too much of ``Omega``.

    ``definite`` tests values of this parameter, for each item of a batch.
    """
    if (guard := _guard_of(Omega)) is None:
        if not (isinstance(Omega, nn.Parameter) and Omega.requires_grad and Omega.is_leaf):
            return
        Omega.register_post_accumulate_grad_hook(guard := _Guard())
    guard.definite = definite
    if guard.before is not None:
        guard.shorten(Omega.data)


def accept(Omega: Tensor) -> None:
    """Let the present values of ``Omega`` stand, as they were set on purpose."""
    if (guard := _guard_of(Omega)) is not None:
        guard.before = None


def revised_when_compiled(Omega: Tensor) -> Tensor:
    """Return ``Omega``, through a step that does the work of `revise` in a compiled graph."""
    exporting = getattr(torch.compiler, "is_exporting", bool)  # Older versions cannot tell.
    return _revised(Omega) if torch.compiler.is_compiling() and not exporting() else Omega


@torch.library.custom_op("torchjgse::revised", mutates_args=())
def _revised(Omega: Tensor) -> Tensor:
    # The graph reads Omega through this copy alone, so it need not know that the original changes.
    if (guard := _guards_by_storage.get(Omega.data_ptr())) is not None:
        guard.shorten(Omega.data)
    return Omega.clone()


_revised.register_fake(torch.empty_like)
_revised.register_autograd(lambda _, gradient: gradient)

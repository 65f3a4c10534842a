"""A batch of small lassos, ``min b'Gb / 2 - pull'b + penalty'|b|``, on any device."""

import torch
from torch import Tensor

from torchjgse.solvers.likelihood import outer
from torchjgse.solvers.penalties import l1_violation, soft_threshold

_MOST_STEPS = 100


def improve(G: Tensor, pull: Tensor, penalty: Tensor, b: Tensor) -> Tensor:
    """Sweep over the coordinates, then take Newton's step among those that are not zero.

    The sweep finds the signs, and Newton's step does not mind collinear lags. It stops at the first
    change of sign, so the objective never rises.
    """
    b, slack = b.clone(), pull - _times(G, b)
    for term in range(b.shape[1]):
        own, old = G[:, term, term], b[:, term]
        change = soft_threshold(slack[:, term] + own * old, penalty[:, term]) / own - old
        slack.addcmul_(G[:, term], change[:, None], value=-1)
        old += change
    active = b != 0
    system = G * outer(active, active) + torch.diag_embed(~active)
    step = torch.linalg.solve_ex(system, (slack - penalty * b.sign()).where(active, 0))[0]
    reach = (-b / step).where((b * step < 0) & (penalty > 0), torch.inf)
    length = reach.amin(1, keepdim=True).clamp(max=1)
    return (b + length * step).where(reach > length, 0)


def solve(G: Tensor, pull: Tensor, penalty: Tensor, tol: float) -> Tensor:
    """Improve from zero until no optimality condition is off by more than ``tol``."""
    b = torch.zeros_like(pull)
    for _ in range(_MOST_STEPS):
        b = improve(G, pull, penalty, b)
        if float(l1_violation(b, _times(G, b) - pull, penalty).amax()) <= tol:
            break
    return b


def _times(G: Tensor, b: Tensor) -> Tensor:
    return (G * b[:, None, :]).sum(2)

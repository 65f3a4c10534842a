"""Keep the strongest pairs. On the CPU a kernel finds them, many times faster than ``topk``."""

import torch
from torch import Tensor

from torchjgse.solvers.groups import Groups, scale_pairs, squared_association


def keep_strongest(
    groups: Groups, B: Tensor, Omega: Tensor, phi: float, budget: int | Tensor
) -> tuple[Tensor, Tensor]:
    """Set all but the `Groups.strongest` to zero."""
    if groups.member is not None or not B.is_cpu or B.ndim == 1:
        return groups.scale(B, Omega, groups.strongest(groups.squared_norms(B, Omega, phi), budget))
    from torchjgse.solvers.ranking_kernels import mark_strongest  # Numba is slow to import.

    squares = squared_association(B, Omega, phi).detach().contiguous()
    budgets = torch.as_tensor(budget, device="cpu").expand(B.shape[:-2]).contiguous()
    batch = squares.view(-1, groups.p, groups.p).numpy()
    mark_strongest(batch, batch.view(f"i{batch.itemsize}"), budgets.view(-1).numpy())
    return scale_pairs(B, Omega, squares)

"""Keep the strongest pairs. On the CPU a kernel finds them, many times faster than ``topk``."""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torchjgse.solvers.compiled import kernel
from torchjgse.solvers.groups import Groups, scale_pairs, squared_association


def keep_strongest(
    groups: Groups, B: Tensor, Omega: Tensor, phi: float, budget: int | Tensor
) -> tuple[Tensor, Tensor]:
    """Set all but the `Groups.strongest` to zero."""
    if groups.member is not None or not B.is_cpu or B.ndim == 1:
        return groups.scale(B, Omega, groups.strongest(groups.squared_norms(B, Omega, phi), budget))
    squares = squared_association(B, Omega, phi).detach().contiguous()
    budgets = torch.as_tensor(budget, device="cpu").expand(B.shape[:-2]).contiguous()
    batch = squares.view(-1, groups.p, groups.p).numpy()
    _mark_strongest(batch, batch.view(f"i{batch.itemsize}"), budgets.view(-1).numpy())
    return scale_pairs(B, Omega, squares)


@kernel
def _mark_strongest(batch: ndarray, bits: ndarray, budgets: ndarray) -> None:
    """Overwrite symmetric matrices with 1 at their largest pairs, and 0 at the others.

    ``bits`` views the batch as integers, which order as non-negative floats do. Of equal pairs the
    first win, and zeros never do.
    """
    p = batch.shape[-1]
    pairs = np.empty(p * (p - 1) // 2, bits.dtype)
    for item in range(len(batch)):
        matrix, count = bits[item], 0
        for i in range(p):
            source, target = matrix[i, i + 1 :], pairs[count:]
            for j in range(len(source)):
                target[j] = source[j]
            count += len(source)
        bar = _bar(pairs, budgets[item])
        spare = budgets[item] - _count_above(pairs, bar) if bar else 0
        for i in range(p if spare else 0):
            for j in range(i + 1, p):
                if spare and matrix[i, j] == bar:
                    matrix[i, j] = matrix[j, i] = bar + 1
                    spare -= 1
        for i in range(p):
            source, marks = matrix[i].copy(), batch[item, i]
            for j in range(p):
                marks[j] = source[j] > bar


@kernel
def _bar(values: ndarray, count: int) -> int:
    """Bisect for a value that just ``count`` exceed, or else the lowest that fewer exceed."""
    low, high = 0, np.iinfo(values.dtype).max
    while low < high:
        middle = low + (high - low) // 2
        above = _count_above(values, middle)
        if above == count:
            return middle
        low, high = (middle + 1, high) if above > count else (low, middle)
    return high


@kernel
def _count_above(values: ndarray, bar: int) -> int:
    """Count in the values' own type, so that the loop is vectorised at full width."""
    bar, count = values.dtype.type(bar), values.dtype.type(0)
    for i in range(len(values)):
        count = values.dtype.type(count + (values[i] > bar))
    return count

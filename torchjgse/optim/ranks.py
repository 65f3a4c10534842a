"""Make the ranks of ``DistributedDataParallel`` see one loss, so that they take one step."""

import gc
import weakref
from collections.abc import Sequence

import torch
from torch import Tensor, distributed
from torch.nn.parallel import DistributedDataParallel


class Ranks:
    """The processes that train the same parameter. Unless DDP holds it, that is this one alone.

    A process group is no sign of that: its ranks may each be fitting a model of their own.
    """

    def __init__(self, parameter: Tensor) -> None:
        self._parameter, self._searched = parameter, False
        self._wrapper: weakref.ref[DistributedDataParallel] | None = None

    @property
    def group(self) -> "distributed.ProcessGroup | None":
        """The group of the DDP that holds the parameter, if there is one."""
        if not (distributed.is_available() and distributed.is_initialized()):
            return None
        if not self._searched:
            self._searched, self._wrapper = True, _wrapper_of(self._parameter)
        wrapper = None if self._wrapper is None else self._wrapper()
        return None if wrapper is None else wrapper.process_group

    def mean(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """Return the mean of each tensor over the ranks, in one exchange."""
        if (group := self.group) is None:
            return list(tensors)
        joined = torch.cat([tensor.double().flatten() for tensor in tensors])
        distributed.all_reduce(joined, group=group)
        pieces = joined.div_(group.size()).split([tensor.numel() for tensor in tensors])
        return [piece.view_as(like).to(like) for piece, like in zip(pieces, tensors, strict=True)]


def _wrapper_of(parameter: Tensor) -> "weakref.ref[DistributedDataParallel] | None":
    """Look among all living objects, as DDP leaves no mark on what it wraps.

    Watching for its forward pass would miss ``ddp.module.loss``, and Lightning's manual steps.
    """
    for candidate in gc.get_objects():
        if issubclass(type(candidate), DistributedDataParallel) and any(
            held is parameter for held in candidate.parameters()
        ):
            return weakref.ref(candidate)
    return None

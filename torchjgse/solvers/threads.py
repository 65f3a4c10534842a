"""Spread independent pieces of CPU work over as many threads as torch may use."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_local = threading.local()


def thread_count() -> int:
    """Return the number of threads that `thread_map` would use from here."""
    return 1 if getattr(_local, "in_pool", False) else torch.get_num_threads()


def thread_map(
    function: Callable[[Item], Answer], items: Sequence[Item], *, parallel: bool = True
) -> list[Answer]:
    """Return ``[function(item) for item in items]``, computed in threads where that can help.

    The kernels release the GIL. A call from within another call runs in its caller's thread.
    """
    workers = min(thread_count(), len(items)) if parallel else 1
    if workers <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=_enter_pool, initargs=(_openmp(),))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def _enter_pool(openmp: ThreadpoolController) -> None:
    # OpenMP's limit is per thread, whereas torch.set_num_threads would change the whole process.
    # Torch sets that limit at a thread's first call, so the call has to come before ours.
    _local.in_pool = True
    torch.get_num_threads()
    openmp.limit(limits=1)
    torch.set_grad_enabled(False)

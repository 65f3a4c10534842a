"""Spread independent pieces of CPU work over as many threads as torch may use."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from torchjgse.solvers.interrupts import STOPPED, raise_if_stopped, thread_watch

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_WAKING_SECONDS = 0.2
"""How often the waiting thread wakes. On Windows, Ctrl-C cannot end a wait."""

_local = threading.local()


def thread_count() -> int:
    """Return the number of threads that `thread_map` would use from here."""
    return 1 if getattr(_local, "in_pool", False) else torch.get_num_threads()


def thread_map(
    function: Callable[[Item], Answer], items: Sequence[Item], *, parallel: bool = True
) -> list[Answer]:
    """Return ``[function(item) for item in items]``, computed in threads where that can help.

    The kernels release the GIL. A call from within another call runs in its caller's thread. After
    an error or Ctrl-C the threads stop at their next item or within their kernel.
    """
    watches: list[np.ndarray] = []
    abandoned = threading.Event()

    def compute(item: Item) -> Answer:
        raise_if_stopped()
        return function(item)

    def enter_pool(openmp: ThreadpoolController) -> None:
        watches.append(thread_watch())
        if abandoned.is_set():  # This thread started too late to be told.
            thread_watch()[STOPPED] = True
        _work_alone(openmp)

    workers = min(thread_count(), len(items)) if parallel else 1
    if workers <= 1:
        return [compute(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=enter_pool, initargs=(_openmp(),))
    try:
        futures = [pool.submit(compute, item) for item in items]
        return [_answer(future) for future in futures]
    finally:
        abandoned.set()
        for watch in watches:
            watch[STOPPED] = True
        pool.shutdown(cancel_futures=True)


def _answer(future: Future[Answer]) -> Answer:
    while not future.done():
        wait([future], _WAKING_SECONDS)
    return future.result()


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def _work_alone(openmp: ThreadpoolController) -> None:
    # OpenMP's limit is per thread, whereas torch.set_num_threads would change the whole process.
    # Torch sets that limit at a thread's first call, so the call has to come before ours.
    _local.in_pool = True
    torch.get_num_threads()
    openmp.limit(limits=1)
    torch.set_grad_enabled(False)

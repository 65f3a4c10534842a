"""Join the other processes that ``torchrun`` has started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
import torch.distributed

from torchjgse.fit.configure import find_device

_PATIENCE = timedelta(days=1)
"""Ranks wait for each other while one of them clusters or tunes, which can take hours."""


@contextmanager
def process_group(device: str | None) -> Iterator[dict[str, Any]]:
    """Yield the options that share a fit among the ranks; outside ``torchrun``, there are none.

    No rank leaves normally before all the others do.
    """
    if "WORLD_SIZE" not in os.environ:
        yield {}
        return
    if device == "cuda":
        device = f"cuda:{os.environ.get('LOCAL_RANK', 0)}"
    place = find_device(device or "cpu")
    if place.type == "cuda":
        torch.cuda.set_device(place)
    backend = "nccl" if place.type == "cuda" else "gloo"
    torch.distributed.init_process_group(backend, timeout=_PATIENCE)
    try:
        yield {"distributed": True, "device": device}
        torch.distributed.barrier()
    finally:
        torch.distributed.destroy_process_group()

"""Keep matrix products at full precision while a solver compares losses."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import torch

# The switches belong to the process, so the last solver to leave puts them back.
_lock = threading.Lock()
_solvers: set[object] = set()
_undo = ExitStack()


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Switch off autocast, if it is on."""
    if device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Switch off autocast and TF32, and put the user's settings back afterwards.

    Their rounding, about 1e-3, is larger than the decreases that a line search must detect.
    TF32 is off for the whole process, until no thread is left in here.
    """
    solver = object()
    try:
        with _lock:
            _solvers.add(solver)
            _switch_off_tf32()
        with without_autocast(device):
            yield
    finally:
        with _lock:
            _solvers.discard(solver)
            if not _solvers:
                _undo.close()


@contextmanager
def isolated() -> Iterator[None]:
    """Shield a whole fit from the caller's autograd, autocast, TF32 and default device."""
    host = torch.device("cpu")
    default = nullcontext() if torch.get_default_device() == host else host
    with torch.no_grad(), full_precision(host), without_autocast(torch.device("cuda")), default:
        yield


def _switch_off_tf32() -> None:
    # Newer torch has a switch per back end, which the older, global one overwrites.
    found = (getattr(b, "matmul", None) for b in (torch.backends.cuda, torch.backends.mkldnn))
    switches: list[Any] = [switch for switch in found if hasattr(switch, "fp32_precision")]
    if switches and all(switch.fp32_precision in ("none", "ieee") for switch in switches):
        return
    for switch in switches:
        _undo.callback(_restore, switch, switch.fp32_precision)
    with suppress(RuntimeError):  # The older one cannot be read once the newer was used.
        if (older := torch.get_float32_matmul_precision()) != "highest":
            _undo.callback(torch.set_float32_matmul_precision, older)
            torch.set_float32_matmul_precision("highest")
    for switch in switches:
        switch.fp32_precision = "ieee"


def _restore(switch: Any, setting: str) -> None:
    # A switch at "none" reads as its parent, and must go on following it.
    switch.fp32_precision = "none"
    if switch.fp32_precision != setting:
        switch.fp32_precision = setting

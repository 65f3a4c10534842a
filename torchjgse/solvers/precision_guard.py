"""Keep matrix products at full precision while a solver compares losses."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Switch off autocast and TF32, and put the user's settings back afterwards.

    Their rounding, about 1e-3, is larger than the decreases that a line search must detect.
    """
    with ExitStack() as stack:
        if device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        try:
            if (setting := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                stack.callback(torch.set_float32_matmul_precision, setting)
        except RuntimeError:
            # The user chose through the newer switch, which torch forbids mixing with the older.
            matmul = torch.backends.cuda.matmul
            stack.callback(setattr, matmul, "fp32_precision", matmul.fp32_precision)
            matmul.fp32_precision = "ieee"
        yield

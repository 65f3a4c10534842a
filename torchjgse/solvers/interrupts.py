"""Let Ctrl-C reach compiled kernels and worker threads, which Python alone cannot interrupt.

Each thread has a *watch*, a small array that it shares with the kernels that it calls. They count
their work down in it, and when the count runs out they let Python run its signal handlers. If one
raises, or if another thread asks, they return early and `raise_if_stopped` raises in their place.
Until then nothing that they compute is affected, as it would be if they were called in slices.
"""

import ctypes
import threading
from concurrent.futures import CancelledError

import numpy as np

STOPPED, COUNTDOWN, ERROR = 0, 1, 2
"""Places in a watch. An error takes three: the addresses of its type, value and traceback."""

WORK_BETWEEN_LOOKS = 10**8
"""In multiplications, so about a tenth of a second. A look may wait 5 ms for Python's lock."""

_local = threading.local()


def thread_watch() -> np.ndarray:
    """Return the watch of the calling thread."""
    if not hasattr(_local, "watch"):
        _local.watch = np.zeros(ERROR + 3, np.int64)
    return _local.watch


def raise_if_stopped() -> None:
    """Raise what a signal handler raised within a kernel, or end a thread that was told to stop."""
    watch = thread_watch()
    if watch[STOPPED]:
        error = watch[ERROR:].tolist()
        if not error[0]:
            raise CancelledError
        del _local.watch  # The thread goes on to other work, with a new one.
        ctypes.pythonapi.PyErr_Restore(*map(ctypes.c_void_p, error))

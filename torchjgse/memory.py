"""Work through long series in pieces, and refuse a job that cannot fit in memory."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # Reading a file needs no torch.
    import torch

CHUNK_ELEMENTS = 2**22
"""How many numbers are converted at a time, so that no full copy of a long series is made."""

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def available_memory() -> int | None:
    """The most bytes that this process could hold, or None where the system does not say.

    This is the physical memory or, if lower, the limit of a container, a batch job or ``ulimit``.
    What is in use now is not subtracted, so the same job gets the same answer every time.
    """
    return min((*_physical_memory(), *_cgroup_limits(), *_process_limits()), default=None)


def require_memory(
    n_bytes: int, what: str, remedy: str, *, device: "torch.device | None" = None
) -> None:
    """Raise ``MemoryError`` if ``n_bytes`` cannot fit on the host, or on a CUDA ``device``.

    The message reads "<what> needs about 12.0 GB of memory, but the limit here is 8.0 GB;
    <remedy>".
    """
    limits = {"here": available_memory()}
    if device is not None and device.type == "cuda":
        from torch.cuda import get_device_properties

        limits[f"on {device}"] = get_device_properties(device).total_memory
    for place, limit in limits.items():
        if limit is not None and n_bytes > limit:
            raise MemoryError(
                f"{what} needs about {_spell(n_bytes)} of memory, "
                f"but the limit {place} is {_spell(limit)}; {remedy}"
            )


def _process_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit


def _physical_memory() -> Iterator[int]:
    with suppress(AttributeError, ValueError, OSError):
        if sys.platform == "win32":
            # MEMORYSTATUSEX has 64 bytes. It starts with that size, and the memory is 8 bytes in.
            status = (ctypes.c_uint64 * 8)(64)
            if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
                yield status[1]
        elif (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version."""
    for entry in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = entry.split(":", 2)
        if not controllers:
            root, file = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, file = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if (limit := _read(root / folder / file)).isdigit():
                yield int(limit)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _spell(n_bytes: int) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:,.1f} MB"


def chunks(run: Any, overlap: int = 0) -> Iterator[Any]:
    """Cut a run into pieces of bounded size, each repeating ``overlap`` rows of the one before."""
    width = max(1, int(np.prod(run.shape[:-2])) * run.shape[-1] * (overlap + 1))
    rows = max(CHUNK_ELEMENTS // width, 256)
    for start in range(0, run.shape[-2] - overlap, rows):
        yield run[..., start : start + rows + overlap, :]


def column_slabs(series: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a few whole columns at a time, in float64."""
    width = max(1, CHUNK_ELEMENTS // max(1, len(series)))
    for start in range(0, series.shape[1], width):
        yield np.array(series[:, start : start + width], dtype=np.float64)

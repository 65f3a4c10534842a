"""What the solvers share with the rest of the process: switches, caches and memory."""

import errno
import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numba.core.caching
import pytest
import torch

from torchjgse.memory import require_memory
from torchjgse.solvers.precision_guard import full_precision


def test_overlapping_solves_keep_full_precision():
    first, second, cpu = ExitStack(), ExitStack(), torch.device("cpu")
    torch.set_float32_matmul_precision("high")
    try:
        with ThreadPoolExecutor(1) as other_thread:
            first.enter_context(full_precision(cpu))
            other_thread.submit(second.enter_context, full_precision(cpu)).result()
            first.close()
            assert torch.get_float32_matmul_precision() == "highest"
            other_thread.submit(second.close).result()
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
        if hasattr(torch.backends, "fp32_precision"):
            for backend in (torch.backends.cuda, torch.backends.mkldnn):
                backend.matmul.fp32_precision = "none"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Import a small kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "doubling.py"
    source.write_text(
        "from torchjgse.solvers.compiled import kernel\n@kernel\ndef double(x): return 2 * x"
    )

    def load():
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_cache_is_rebuilt(fresh_kernel, tmp_path, suffix, kept):
    fresh_kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    for hits in (0, 1):
        double = fresh_kernel()
        assert double(2) == 4 and sum(double.stats.cache_hits.values()) == hits


def test_a_cache_on_a_full_disk_is_done_without(fresh_kernel, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", fail)
    assert fresh_kernel()(2) == 4


def test_ulimit_counts_as_a_limit(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**8, resource.RLIM_INFINITY))
    with pytest.raises(MemoryError, match=r"limit here is 100\.0 MB"):
        require_memory(2 * 10**8, "This", "do that.")


def test_a_cuda_job_must_fit_the_card(monkeypatch):
    card = SimpleNamespace(total_memory=10**8)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: card)
    require_memory(2 * 10**8, "This", "do that.", device=torch.device("cpu"))
    with pytest.raises(MemoryError, match=r"limit on cuda:1 is 100\.0 MB"):
        require_memory(2 * 10**8, "This", "do that.", device=torch.device("cuda:1"))

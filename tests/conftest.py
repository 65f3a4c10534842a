import gc
from pathlib import Path

import pytest
import torch

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_modifyitems(items):
    """Start with the files that launch processes: they are slow, and would leave a worker idle."""
    items.sort(key=lambda item: not hasattr(item.module, "subprocess"))


def pytest_collection_finish():
    """Spare the garbage collector from walking through all that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference answers, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("needs the public data in ../shared")
    return SHARED


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    """Every real device of this machine."""
    return torch.device(request.param)

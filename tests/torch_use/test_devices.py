"""Runs ``device_checks.py`` on the pretend device, and on CUDA where there is one."""

import json
import subprocess
import sys

import device_checks
import numpy as np
import pytest
import torch
from torch.utils import backend_registration

from torchjgse import JGSE


@pytest.fixture(scope="module", params=["pretend", "cuda"])
def failures(request):
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs CUDA")
    if request.param == "pretend" and not hasattr(
        backend_registration, "_setup_privateuseone_for_python_backend"
    ):
        pytest.skip("this torch cannot register a device from Python")
    command = [sys.executable, device_checks.__file__, request.param]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.xdist_group("devices")
@pytest.mark.parametrize("name", device_checks.CHECKS)
@pytest.mark.slow
def test_on_a_device(failures, name):
    assert failures[name] is None, failures[name]


@pytest.mark.parametrize("name", ["cuda:99", "gpu", "mps", "meta"])
def test_a_missing_device_gets_a_clear_error(name):
    series = np.random.default_rng(0).standard_normal((50, 3))
    with pytest.raises(ValueError, match=f"device='{name}' is not available"):
        JGSE(device=name).fit(series)

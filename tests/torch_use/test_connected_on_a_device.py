"""The search by node and the sparse fit, on the pretend device. This file is its own subprocess."""

import subprocess
import sys

import numpy as np
import pretend_device
import pytest
from torch.utils import backend_registration

from torchjgse import JGSE, simulate

OPTIONS = {"strategy": "tiled", "max_block_size": 12, "penalty": "adaptive"}
OPTIONS |= {"lambda_b": 0.05, "lambda_omega": 0.05}


@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch cannot register a device from Python",
)
@pytest.mark.slow
def test_a_connected_fit_matches_and_reads_only_edges_from_the_device():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    device, reads = pretend_device.register(), []
    for p in (25, 400):
        series = simulate(p, 200, topology="grid").series
        with pretend_device.Traffic() as traffic:
            there = JGSE(device=device, **OPTIONS).fit(series)
        np.testing.assert_allclose(there.jag_, JGSE(**OPTIONS).fit(series).jag_, atol=2e-3)
        # The series have 200 values a node, and the diagnostics read those of 200 nodes.
        assert traffic.largest_read <= 201 * 200, traffic.largest_read
        reads.append(traffic.reads)
    assert reads[1] - reads[0] < 375, reads  # One read a node would add as many.

"""Several processes on loopback, through the command line."""

import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from torchjgse import JGSE, simulate
from torchjgse.files import replacing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's loopback and signals")
ENVIRONMENT = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}


def command(folder):
    data, out = str(folder / "series.npy"), str(folder / "run")
    return [
        "-m",
        "torchjgse",
        "fit",
        data,
        "--strategy",
        "tiled",
        "--penalty",
        "adaptive",
        "--out",
        out,
    ]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def on_two_ranks(folder):
    launch = ["-m", "torch.distributed.run", "--nproc-per-node", "2", "--master-addr", "127.0.0.1"]
    launch += ["--master-port", free_port()]
    subprocess.run(
        [sys.executable, *launch, *command(folder)], env=ENVIRONMENT, check=True, timeout=240
    )
    return JGSE.load(folder / "run" / "model.pt")


@pytest.mark.slow
def test_two_ranks_give_the_one_process_answer_on_a_connected_network(tmp_path):
    series = simulate(2_100, 150, topology="small-world", shuffle=True).series
    np.save(tmp_path / "series.npy", series)
    fit, expected = on_two_ranks(tmp_path), JGSE(strategy="tiled", penalty="adaptive").fit(series)
    assert np.bincount(fit.blocks_).max() > 2_000
    np.testing.assert_allclose(fit.jag_, expected.jag_, atol=1e-6)


@pytest.mark.slow
def test_two_ranks_lose_one_and_resume_to_the_one_process_answer(tmp_path):
    series = simulate([30] * 30 + [60] * 4, 200, shuffle=True).series
    np.save(tmp_path / "series.npy", series)
    expected = JGSE(strategy="tiled", penalty="adaptive").fit(series)
    group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "WORLD_SIZE": "2"}
    ranks = [
        subprocess.Popen(
            [sys.executable, *command(tmp_path)],
            env=ENVIRONMENT | group | {"RANK": rank, "LOCAL_RANK": rank},
            stderr=subprocess.DEVNULL,
        )
        for rank in "01"
    ]
    try:
        deadline = time.monotonic() + 120
        while not (saved := list(tmp_path.glob("run/checkpoint/screening-0.*.pt"))):
            assert time.monotonic() < deadline and ranks[0].poll() is None
            time.sleep(0.01)
        ranks[1].send_signal(signal.SIGKILL)
        assert ranks[0].wait(120) != 0
    finally:
        for process in ranks:
            process.kill()
            process.wait()
    assert not (tmp_path / "run" / "model.pt").exists()
    # The kill only sometimes interrupts a save, so leave the draft that it would have.
    with pytest.raises(FileNotFoundError), replacing(saved[0]) as draft:
        pass
    draft.touch()

    fit = on_two_ranks(tmp_path)
    assert any("Resumed" in line for line in fit.decisions_)
    assert not (tmp_path / "run" / "checkpoint").exists()
    np.testing.assert_array_equal(fit.blocks_, expected.blocks_)
    np.testing.assert_allclose(fit.jag_, expected.jag_, atol=1e-6)

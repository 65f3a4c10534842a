"""The package leaves the settings of the process as it found them."""

import pickle
import random
from contextlib import suppress

import numba
import numpy as np
import pytest
import threadpoolctl
import torch

from torchjgse import JGSE, JointGraphVAR, Moments, graphical_lasso, simulate
from torchjgse.optim import FLOG, GIST

backends = torch.backends
SWITCHES = {
    "default": lambda: None,
    "high": lambda: torch.set_float32_matmul_precision("high"),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
    "allow_tf32": lambda: setattr(backends.cuda.matmul, "allow_tf32", True),
    "newer, CUDA": lambda: setattr(backends.cuda.matmul, "fp32_precision", "tf32"),
    "newer, CPU": lambda: setattr(backends.mkldnn.matmul, "fp32_precision", "bf16"),
    "newer, everywhere": lambda: setattr(backends, "fp32_precision", "tf32"),
}
newer_switches = pytest.mark.skipif(not hasattr(backends, "fp32_precision"), reason="older torch")


def precisions():
    older = "unreadable"
    with suppress(RuntimeError):
        older = torch.get_float32_matmul_precision()
    return older, backends.cuda.matmul.fp32_precision, backends.mkldnn.matmul.fp32_precision


@pytest.fixture
def default_precisions():
    yield
    torch.set_float32_matmul_precision("highest")
    for switch in (backends, backends.cuda.matmul, backends.mkldnn.matmul):
        switch.fp32_precision = "none"


@newer_switches
@pytest.mark.parametrize("switch", SWITCHES)
def test_tf32_is_off_in_a_step_and_restored_after(default_precisions, device, switch):
    SWITCHES[switch]()
    before, seen = precisions(), set()
    series = torch.tensor(simulate(4, 50).series, dtype=torch.float32, device=device)
    model = JointGraphVAR(4, device=device)

    def closure():
        seen.update(precisions())
        loss = model.loss(series[:-1], series[1:])
        loss.backward()
        return loss

    GIST(model).step(closure)
    FLOG(model).solve(Moments.from_series(series), backend="torch")
    with pytest.raises(ZeroDivisionError):
        FLOG(model).step(lambda: 1 / 0)
    assert seen <= {"highest", "ieee", "none"} and precisions() == before
    if switch == "newer, everywhere":
        backends.fp32_precision = "ieee"
        assert precisions() == ("highest", "ieee", "ieee")


def test_a_fit_changes_no_random_state_thread_count_or_default():
    def state():
        return (
            random.getstate(),
            pickle.dumps(np.random.get_state()),  # noqa: NPY002
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            numba.config.NUMBA_NUM_THREADS,
            torch.get_default_dtype(),
            torch.is_grad_enabled(),
            np.geterr(),
        )

    def pools():
        return {(pool["filepath"], pool["num_threads"]) for pool in threadpoolctl.threadpool_info()}

    before, pools_before = state(), pools()
    series = simulate([6, 6], 200).series
    JGSE(q=0.4, subnetworks=2, resolution=1, random_state=None).fit(series)
    JGSE(strategy="tiled", lambda_b=0.1, lambda_omega=0.1).fit(series)
    graphical_lasso(np.cov(series.T), np.linspace(0.1, 0.5, 200))
    assert state() == before and pools() >= pools_before


def test_the_default_dtype_does_not_change_a_fit():
    estimator, series = JGSE(q=0.5, lambda_b=0.1, lambda_omega=0.1), simulate(6, 200).series
    expected = estimator.fit(series).jag_
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_array_equal(estimator.fit(series).jag_, expected)
    finally:
        torch.set_default_dtype(torch.float32)

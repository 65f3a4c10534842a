"""What a GPU would be asked to do. The counts are exact, so they need no timing."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from torchjgse import JGSE, GroupJGSE, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")


class Counting(TorchDispatchMode):
    operations = reads = 0

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        self.operations += 1
        self.reads += operation is torch.ops.aten._local_scalar_dense.default
        return operation(*arguments, **(options or {}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "rows", "topology"),
    [([20] * 10, 1000, None), ([50] * 4, 300, None), (2000, 200, "small-world")],
)
def test_a_default_fit_issues_few_operations_and_matches_the_kernels(
    sizes, rows, topology, monkeypatch
):
    series = simulate(sizes, rows, **({"topology": topology} if topology else {})).series
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)  # A dispatch mode sees one thread.
    with Counting() as counts:
        fit = JGSE(backend="torch").fit(series)
    assert counts.operations <= 40_000 and counts.reads <= 300
    np.testing.assert_allclose(fit.jag_, JGSE(backend="numba").fit(series).jag_, atol=2e-3)


@pytest.mark.slow
def test_a_small_fit_imports_no_compiler():
    code = "import sys, torchjgse as t; t.JGSE().fit(t.simulate(10, 300).series)"
    code += "; assert not {'numba', 'networkx', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("surroundings", ["autocast", "default device"])
@pytest.mark.slow
def test_the_callers_settings_change_no_fit(surroundings):
    generator, series = np.random.default_rng(0), simulate(10, 300).series
    holed = np.where(generator.random(series.shape) < 0.05, np.nan, series)
    moved, grid = series + 3 * generator.normal(size=(301, 1)), simulate(40, 200, topology="grid")

    def fits():
        return [
            JGSE(device="cpu", adjust="auto").fit(moved).jag_,
            JGSE(device="cpu").fit(holed).jag_,
            JGSE(device="cpu", strategy="tiled", max_block_size=12).fit(grid.series).jag_,
            GroupJGSE(device="cpu").fit([series[:150], series[150:]]).shared_.jag.toarray(),
        ]

    autocast = torch.autocast("cpu", torch.bfloat16)
    with autocast if surroundings == "autocast" else torch.device("meta"):
        found = fits()
    for ours, expected in zip(found, fits(), strict=True):
        np.testing.assert_array_equal(ours, expected)

"""Two Gloo ranks on loopback, each with half of the rows. Run as a script, this is one rank."""

import os
import subprocess
import sys
from datetime import timedelta

import pytest
import torch
from torch import distributed, nn
from torch.nn.parallel import DistributedDataParallel
from torch.testing import assert_close

from torchjgse import JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG, GIST

P = 10
SERIES = torch.tensor(simulate(P, 400, seed=2).series)
SERIES = (SERIES - SERIES.mean(0)) / SERIES.std(0)
X, Y = SERIES[:-1], SERIES[1:]
RUNS = {
    "flog": {"steps": 6},
    "gist": {"steps": 6, "make": lambda model: GIST(model, 0.4)},
    "around forward": {"steps": 6, "forward": False},
    "batches": {"steps": 100, "rows": 32},
    "accumulated and clipped": {"steps": 50, "rows": 32, "passes": 2, "clip": 0.1},
    "apart": {"steps": 6, "wrap": False},
}


class Loss(nn.Module):
    def __init__(self):
        super().__init__()
        self.var = JointGraphVAR(P, dtype=torch.float64)

    def forward(self, x, y):
        return self.var.loss(x, y)


def train(x, y, steps, make=FLOG, rows=None, passes=1, clip=None, wrap=True, forward=True):
    module = Loss()
    wrapper = DistributedDataParallel(module) if wrap else module
    optimizer, waiting = make(module.var), []

    def closure():
        loss = (wrapper if forward else module)(x[batch], y[batch]) / passes
        loss.backward()
        return loss

    def clipped():
        loss = closure()
        nn.utils.clip_grad_norm_(module.parameters(), clip)
        return loss

    for number in range(1, steps * passes + 1):
        waiting = waiting or list(torch.randperm(len(x)).split(rows or len(x)))
        batch = waiting.pop()
        if number % passes:
            with wrapper.no_sync():
                closure()
        else:
            optimizer.step(clipped if clip else closure)
    return module.var.state_dict()


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    if not (distributed.is_available() and distributed.is_gloo_available()):
        pytest.skip("needs Gloo")
    folder = tmp_path_factory.mktemp("ranks")
    loopback = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    environment = os.environ | loopback | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, str(folder)]
    processes = [subprocess.Popen([*command, rank], env=environment) for rank in "01"]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    return [torch.load(folder / f"{rank}.pt", weights_only=True) for rank in "01"]


@pytest.mark.parametrize("name", ["flog", "gist", "around forward"])
@pytest.mark.slow
def test_halves_take_the_steps_of_the_whole(ranks, name):
    assert_close(ranks[0][name], ranks[1][name], atol=0, rtol=0)
    with torch.random.fork_rng():
        assert_close(ranks[0][name], train(X, Y, **RUNS[name], wrap=False))


@pytest.mark.parametrize("name", ["batches", "accumulated and clipped"])
def test_batches_end_on_the_graph_of_all_the_rows(ranks, name):
    assert_close(ranks[0][name], ranks[1][name], atol=0, rtol=0)
    FLOG(expected := JointGraphVAR(P)).solve(Moments.from_pairs(X, Y))
    found, wanted = JointGraphVAR.from_tensors(**ranks[0][name]).jag() > 0, expected.jag() > 0
    assert 2 * (found & wanted).sum() / (found.sum() + wanted.sum()) >= 0.95


def test_models_that_are_not_wrapped_stay_apart(ranks):
    with torch.random.fork_rng():
        for rank, runs in enumerate(ranks):
            assert_close(runs["apart"], train(X[rank::2], Y[rank::2], **RUNS["apart"]))


if __name__ == "__main__":
    folder, rank = sys.argv[1], int(sys.argv[2])
    store = distributed.FileStore(os.path.join(folder, "store"), 2)
    distributed.init_process_group(
        "gloo", store=store, rank=rank, world_size=2, timeout=timedelta(seconds=120)
    )
    torch.manual_seed(rank)
    results = {name: train(X[rank::2], Y[rank::2], **options) for name, options in RUNS.items()}
    torch.save(results, os.path.join(folder, f"{rank}.pt"))
    distributed.destroy_process_group()

"""The strategy for networks too large for a p-by-p matrix."""

import numpy as np
import pytest
import scipy.sparse
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from torchjgse import JGSE, BlockGraphVAR, FitWarning, metrics, simulate
from torchjgse.fit import configure, solving
from torchjgse.fit.learned import scan
from torchjgse.fit.work import Work, share

NETWORK = simulate([40, 30, 30, 20, 20, 20], 300, shuffle=True, seed=4)
GIVEN = {"strategy": "tiled", "lambda_b": 0.1, "lambda_omega": 0.1}


@pytest.fixture(scope="module")
def fit():
    return JGSE(strategy="tiled", sparse_output=True).fit(NETWORK.series)


def test_it_is_as_accurate_as_the_dense_strategy(fit):
    dense = metrics.edge_recovery(JGSE().fit(NETWORK.series).jag_, NETWORK.jag).f1
    assert metrics.edge_recovery(fit.jag_, NETWORK.jag).f1 >= max(dense - 0.03, 0.8)
    assert metrics.rand_index(fit.blocks_, NETWORK.blocks).adjusted >= 0.95 and fit.left_out_ < 0.01


def test_the_module_of_blocks_is_the_whole_network(fit, tmp_path):
    fit.save(tmp_path / "model.pt")
    fit, x = JGSE.load(tmp_path / "model.pt"), torch.tensor(NETWORK.series)
    assert isinstance(fit.model_, BlockGraphVAR) and scipy.sparse.issparse(fit.transition_)
    means = NETWORK.series @ fit.transition_.T + fit.intercept_
    np.testing.assert_allclose(fit.model_(x).detach(), means, atol=1e-12)
    np.testing.assert_allclose(fit.forecast(NETWORK.series)[0], means[-1], atol=1e-12)
    errors, Omega = NETWORK.series[1:] - means[:-1], fit.precision_.toarray()
    loss = (np.sum(errors @ Omega * errors) / 300 - np.linalg.slogdet(Omega)[1]) / 2
    assert fit.model_.loss(x[:-1], x[1:]).item() == pytest.approx(loss)
    assert fit.score(NETWORK.series) == pytest.approx(-loss)


@pytest.mark.parametrize("lags", [1, 2])
def test_given_blocks_give_the_dense_answer(lags):
    series = NETWORK.series.copy()
    series[[20, 90], [3, 77]] = np.nan
    options = GIVEN | {"subnetworks": NETWORK.blocks, "lags": lags, "incomplete": "drop"}
    fits = [JGSE(**options | {"strategy": strategy}).fit(series) for strategy in ("tiled", "dense")]
    np.testing.assert_allclose(fits[0].jag_, fits[1].jag_, atol=1e-3)
    np.testing.assert_allclose(fits[0].intercept_, fits[1].intercept_, atol=1e-3)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.int8])
@pytest.mark.parametrize("factor", [0, 2])
@pytest.mark.parametrize("symmetric", [False, True])
def test_tiles_find_the_strongest_partners(monkeypatch, factor, symmetric, dtype):
    values = NETWORK.series + factor * np.random.default_rng(0).standard_normal((301, 1))
    past, noise = (
        torch.tensor((v - v.mean(0)) / v.std(0) / 300**0.5).T.float().contiguous()
        for v in (values[:-1], values[1:])
    )
    sources = noise if symmetric else past
    sizes = (sources @ noise.T).abs().fill_diagonal_(0).numpy()
    monkeypatch.setattr(scan, "_TILE", 64)
    monkeypatch.setattr(scan, "_WORTH_TIMING", 0)
    monkeypatch.setattr(scan, "quickest_type", lambda device: dtype)
    found = scan.scan(sources, noise, 0, 300, None, Work()).toarray() != 0
    assert found[np.arange(160), sizes.argmax(1)].mean() > 0.97
    assert found[sizes.argmax(0), np.arange(160)].mean() > 0.97
    assert not found.diagonal().any() and found.sum() <= 2 * scan.PARTNERS * 160


def test_cuts_that_lose_much_are_warned_of_and_blocks_stay_bounded():
    series = simulate(160, 300).series
    with pytest.warns(FitWarning, match="cuts left out"):
        fit = JGSE(**GIVEN, subnetworks="louvain", max_block_size=40).fit(series)
    assert fit.left_out_ > 0.05 and np.bincount(fit.blocks_).max() <= 40


def test_a_mapped_file_is_fitted_by_size_with_no_square_matrix(tmp_path, monkeypatch):
    class Largest(TorchDispatchMode):
        size = 0

        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            result = operation(*arguments, **(options or {}))
            if isinstance(result, torch.Tensor) and not result.is_sparse:
                self.size = max(self.size, result.numel())
            return result

    network = simulate([20] * 50, 150, shuffle=True)
    np.save(tmp_path / "series.npy", network.series.astype(np.float32))
    monkeypatch.setattr(configure, "MOST_DENSE", 500)
    monkeypatch.setattr(scan, "_TILE", 256)
    monkeypatch.setattr("torchjgse.linalg.sparse._GATHERED", 256**2)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)  # A dispatch mode sees one thread.
    with Largest() as largest:
        fit = JGSE(lambda_b=0.2, lambda_omega=0.2).fit(
            np.load(tmp_path / "series.npy", mmap_mode="r")
        )
        fit.score(network.series)
    assert fit.strategy_ == "tiled" and largest.size < 1000**2 / 2
    assert metrics.rand_index(fit.blocks_, network.blocks).adjusted > 0.9


def test_an_interrupted_fit_resumes_to_the_same_answer(fit, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    estimator = JGSE(strategy="tiled", checkpoint=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(solving, "_entries", interrupt)
        estimator.fit(NETWORK.series)
    (tmp_path / "checking-0.pt").write_bytes(b"cut short")
    monkeypatch.setattr(scan, "_product", interrupt)
    np.testing.assert_array_equal(estimator.fit(NETWORK.series).jag_, fit.jag_.toarray())
    assert any("Resumed" in line for line in estimator.decisions_)


def test_a_checkpoint_of_other_data_or_settings_is_refused(tmp_path):
    JGSE(**GIVEN, checkpoint=tmp_path).fit(NETWORK.series)
    with pytest.raises(ValueError, match="differs in data"):
        JGSE(**GIVEN, checkpoint=tmp_path).fit(NETWORK.series[1:])
    with pytest.raises(ValueError, match="differs in lambda_b"):
        JGSE(**GIVEN | {"lambda_b": 0.2}, checkpoint=tmp_path).fit(NETWORK.series)


def test_tasks_are_shared_by_cost():
    assert share(range(5), [1, 9, 4, 4, 1], 2) == [[1, 4], [2, 3, 0]]

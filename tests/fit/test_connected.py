"""The large path on networks that have no blocks."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import torch

from paper.forecasts import autoregression, held_out_error
from torchjgse import JGSE, Network, graphical_lasso, metrics, simulate
from torchjgse.data.panel import unit_rows
from torchjgse.fit.learned import scan
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Task
from torchjgse.fit.solving import without_shrinkage
from torchjgse.fit.tuned import sparse
from torchjgse.fit.work import Work
from torchjgse.linalg import spectra
from torchjgse.model.sparse import SparseGraphVAR
from torchjgse.network import modules
from torchjgse.solvers.sparse.dependences import Dependences

NETWORK = simulate(100, 400, topology="small-world", shuffle=True, validation=200)
SPARSE = {"strategy": "tiled", "max_block_size": 40, "resolution": 1}
GIVEN = SPARSE | {"penalty": "adaptive", "lambda_b": 0.05, "lambda_omega": 0.05}


@pytest.fixture(scope="module")
def fit():
    return JGSE(**SPARSE).fit(NETWORK.series)


@pytest.mark.parametrize("topology", ["random", "grid", "hub"])
def test_the_edges_of_a_connected_network_are_kept(topology):
    network = simulate(150, 400, topology=topology, shuffle=True, seed=1)
    fit = JGSE(**GIVEN).fit(network.series)
    assert metrics.edge_recovery(fit.jag_, network.jag).f1 > 0.92 and fit.left_out_ == 0
    assert fit.converged_ and np.linalg.eigvalsh(fit.precision_)[0] > 0


def test_the_weights_are_right_and_what_was_used_gives_the_same_fit(fit):
    assert np.abs(fit.transition_.T - NETWORK.B).sum() < 0.15 * abs(NETWORK.B).sum()
    assert np.abs(fit.precision_ - NETWORK.Omega).sum() < 0.2 * abs(NETWORK.Omega).sum()
    used = {name: getattr(fit, f"{name}_") for name in ("q", "penalty", "lambda_b", "lambda_omega")}
    np.testing.assert_allclose(JGSE(**SPARSE, **used).fit(NETWORK.series).jag_, fit.jag_)


def test_noise_gets_next_to_no_edge():
    noise = np.random.default_rng(0).standard_normal((200, 120))
    halves = np.arange(120) // 60
    assert np.count_nonzero(JGSE(**GIVEN, subnetworks=halves).fit(noise).jag_) <= 2


@pytest.mark.parametrize("lags", [1, 2])
def test_given_penalties_on_a_tree_give_the_dense_answer(lags):
    network = simulate(50, 300, dependence="chain")
    allowed = np.tile(network.B.toarray() != 0, (lags, 1)), network.Omega.toarray() != 0
    lambda_b, lambda_omega = (np.where(mask, 0.03, np.inf) for mask in allowed)
    options = {"lambda_b": lambda_b, "lambda_omega": lambda_omega, "lags": lags, "tol": 1e-6}
    sparse = JGSE(**SPARSE, **options).fit(network.series)
    dense = JGSE(**options, subnetworks=None).fit(network.series)
    assert "list of candidates" in " ".join(sparse.decisions_)
    for name, rounding in (("transition_", 0.01), ("precision_", 0.1), ("intercept_", 0.01)):
        np.testing.assert_allclose(getattr(sparse, name), getattr(dense, name), atol=rounding)


def test_omega_of_a_chain_is_the_graphical_lasso():
    noise = simulate(30, 500, transition="empty", dependence="chain").series
    rows = unit_rows(torch.tensor(noise.T.copy()))
    expected = graphical_lasso(rows @ rows.T, 0.3, tol=1e-9).precision.numpy()
    assert np.count_nonzero(np.triu(expected, 1)) > 15 and not np.triu(expected, 2).any()
    chain = scipy.sparse.diags_array([np.ones(29)] * 2, offsets=[-1, 1], format="csr")
    Omega = Dependences(chain, 8, rows.device).solve(rows, np.full(58, 0.3), np.ones(58), 1e-9)[0]
    np.testing.assert_allclose(Omega.toarray(), expected, atol=1e-4)


def test_omega_is_definite_under_a_factor_and_with_a_sum():
    series = NETWORK.series[:150] + 2 * np.random.default_rng(0).standard_normal((150, 1))
    series[:, 0] = series[:, 1:4].sum(1) + 0.2 * series[:, 0]
    with pytest.warns(UserWarning, match="follow from others"):
        fit = JGSE(**GIVEN).fit(series)
    variances = np.linalg.inv(fit.precision_).diagonal()
    residuals = series[1:] - series[:-1] @ fit.transition_.T
    assert fit.converged_ and np.linalg.eigvalsh(fit.precision_)[0] > 0
    assert (variances < 3 * residuals.var(0)).all()


def test_options_keep_their_meaning():
    def fitted(**options):
        return JGSE(**GIVEN | options).fit(NETWORK.series)

    assert np.count_nonzero(fitted(graphs="transition", penalty="l1").precision_) == 100
    assert not fitted(graphs="dependence").transition_.any()
    assert np.count_nonzero(fitted(q=0.02).jag_) == 2 * 99
    halves = np.arange(100) < 45
    with pytest.warns(UserWarning, match="cuts left out"):
        assert not fitted(subnetworks=halves).jag_[halves][:, ~halves].any()
    assert metrics.edge_recovery(fitted(penalty="mcp", tol=1e-3).jag_, NETWORK.jag).f1 > 0.92


@pytest.mark.parametrize("criterion", ["validation", "cv"])
def test_held_out_rows_choose_the_level(criterion):
    validation = NETWORK.validation if criterion == "validation" else None
    options = SPARSE | {"penalty": "adaptive", "lambda_omega": 0.05, "criterion": criterion}
    fit = JGSE(**options).fit(NETWORK.series, validation=validation)
    best = fit.selection_[fit.selection_["chosen"]].iloc[0]
    assert fit.criterion_ == criterion and best["score"] < fit.selection_["score"].min() + 0.1


def test_an_interrupted_fit_resumes_without_searching_again(tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    expected, estimator = JGSE(**GIVEN).fit(NETWORK.series), JGSE(**GIVEN, checkpoint=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sparse.SparseProblem, "solve", interrupt)
        estimator.fit(NETWORK.series)
    monkeypatch.setattr(scan, "_product", interrupt)
    np.testing.assert_array_equal(estimator.fit(NETWORK.series).jag_, expected.jag_)


def test_a_pattern_is_refitted_much_as_by_maximum_likelihood(fit):
    edges, panel = fit.network_.standardized, fit.network_.panel(NETWORK.series)
    sparse, dense = (
        without_shrinkage(edges, Task(panel, settings, Work()))
        for settings in (Settings(max_block_size=40), Settings())
    )
    assert 0 < abs(sparse.B - dense.B).max() < 0.02
    assert (
        abs(spectra.unit_diagonal(sparse.Omega) - spectra.unit_diagonal(dense.Omega)).max() < 0.04
    )


@pytest.mark.parametrize("most_exact", [5000, 20])
def test_the_sparse_module_is_the_dense_one(fit, monkeypatch, most_exact):
    monkeypatch.setattr(modules, "_MOST_IN_A_BLOCK", 40)
    monkeypatch.setattr(spectra, "MOST_EXACT", most_exact)
    sparse, dense = fit.network_.to_module(), fit.network_.to_module(tiled=False)
    assert isinstance(sparse, SparseGraphVAR)
    x = torch.tensor(NETWORK.series)
    torch.testing.assert_close(sparse(x), dense(x))
    torch.testing.assert_close(sparse.jag(2).to_dense(), dense.jag(2))
    torch.testing.assert_close(sparse.Omega.to_dense(), dense.Omega.data)
    torch.testing.assert_close(sparse.spectral_radius(), dense.spectral_radius().detach())
    losses = [model.loss(x[:-1], x[1:]) for model in (sparse, dense)]
    sum(losses).backward()
    rounding = 1e-8 if most_exact > 100 else 0.2
    assert losses[0].item() == pytest.approx(losses[1].item(), abs=rounding)
    rows, columns = sparse.dependence_index
    expected = dense.Omega.grad[rows, columns] * (1 + (rows != columns))
    torch.testing.assert_close(
        sparse.dependences.grad * sparse.scale[rows] * sparse.scale[columns],
        expected,
        atol=rounding,
        rtol=0,
    )
    sources, targets = sparse.transition_index
    in_units = sparse.transitions.grad * sparse.scale[sources] / sparse.scale[targets]
    torch.testing.assert_close(in_units, dense.B.grad[sources, targets])
    np.testing.assert_allclose(Network.from_module(sparse).Omega.toarray(), fit.precision_)


@pytest.mark.parametrize("most_exact", [5000, 20])
def test_an_indefinite_omega_is_refused_on_loading(fit, tmp_path, monkeypatch, most_exact):
    monkeypatch.setattr(spectra, "MOST_EXACT", most_exact)
    fit.save(tmp_path / "model.pt")
    assert Network.load(tmp_path / "model.pt").score(NETWORK.series) == fit.score(NETWORK.series)
    scaled = fit.network_.standardized
    Omega = scaled.Omega - 0.5 * scipy.sparse.diags_array(scaled.Omega.diagonal())
    replace(fit.network_, standardized=replace(scaled, Omega=Omega)).save(tmp_path / "model.pt")
    with pytest.raises(ValueError, match="not positive definite"):
        Network.load(tmp_path / "model.pt")


@pytest.mark.parametrize("lags", [1, 2])
def test_own_is_optimal_for_each_equation_and_finds_the_graph(lags):
    series = (NETWORK.series - NETWORK.series.mean(0)) / NETWORK.series.std(0)
    fit = JGSE(**SPARSE, penalty="own", lags=lags, tol=1e-6).fit(series)
    past = np.hstack([series[lags - lag : -lag] for lag in range(1, lags + 1)])
    errors = series[lags:] - past @ fit.transition_.T - fit.intercept_
    np.testing.assert_allclose((errors * past[:, :100]).mean(0), 0, atol=1e-4)  # No penalty there.
    assert fit.converged_ and metrics.edge_recovery(fit.jag_, NETWORK.jag).f1 > 0.89


@pytest.mark.filterwarnings("ignore::torchjgse.FitWarning", "ignore::torchjgse.DataWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_persistent_factor_does_not_take_away_the_own_lags(seed):
    generator = np.random.default_rng(seed)
    factor = scipy.signal.lfilter([0.8], [1, -0.6], generator.standard_normal(400))
    series = 2 * factor[:, None] + generator.standard_normal((400, 120))
    series = (series - series[:100].mean(0)) / series[:100].std(0)
    fit = JGSE(**SPARSE, penalty="own").fit(series[:100])
    ours = held_out_error(series, 100, fit.transition_.T, fit.intercept_)
    alone = held_out_error(series, 100, *autoregression(series[:100], 1))
    assert ours <= 1.02 * alone
    used = {name: getattr(fit, f"{name}_") for name in ("q", "penalty", "lambda_b", "lambda_omega")}
    np.testing.assert_allclose(JGSE(**SPARSE, **used).fit(series[:100]).jag_, fit.jag_)

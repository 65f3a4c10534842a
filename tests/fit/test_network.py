"""`Network`, its ways to and from modules, and the tuning that modules can use."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import (
    JGSE,
    BlockGraphVAR,
    FitWarning,
    JointGraphVAR,
    Moments,
    Network,
    analysis,
    plots,
    report,
    simulate,
    tuning,
)
from torchjgse.optim import FLOG

TRUTH = simulate([12, 14], 300, shuffle=True, validation=100, seed=1)
FRAME = pd.DataFrame(
    TRUTH.series * np.arange(1, 27) + 5, columns=list("abcdefghijklmnopqrstuvwxyz")
)
GIVEN = {"lambda_b": 0.15, "lambda_omega": 0.15}


def standardized(series):
    return torch.from_numpy((series - series.mean(0)) / series.std(0))


@pytest.mark.parametrize(("strategy", "kind"), [("dense", JointGraphVAR), ("tiled", BlockGraphVAR)])
def test_a_network_goes_to_its_module_and_back(strategy, kind):
    network = JGSE(lags=2, strategy=strategy, subnetworks=TRUTH.blocks, **GIVEN).fit(FRAME).network_
    model, rows = network.to_module(), torch.tensor(FRAME.to_numpy())
    x, y = torch.cat([rows[1:-1], rows[:-2]], 1), rows[2:]
    assert type(model) is kind and network.B.nnz > 26
    with torch.no_grad():
        assert network.score(FRAME) == pytest.approx(-float(model.loss(x, y)))
        np.testing.assert_allclose(network.forecast(FRAME[:-1]).iloc[0], model(x[-1]))
    back = Network.from_module(model, names=FRAME.columns)
    assert (back.B != network.B).nnz == (back.Omega != network.Omega).nnz == 0
    np.testing.assert_allclose(back.jag.toarray(), model.jag().detach().to_dense())
    pd.testing.assert_frame_equal(back.forecast(FRAME, 3), network.forecast(FRAME, 3))


@pytest.mark.slow
def test_a_trained_module_reaches_analysis_plots_report_and_file(tmp_path):
    series, model = standardized(TRUTH.series), JointGraphVAR(26, dtype=torch.float64)
    FLOG(model, 0.15, 0.15).solve(Moments.from_series(series))
    network = Network.from_module(model)
    network.save(tmp_path / "model.pt")
    degrees = (model.jag() > 0).sum(0).numpy()
    for fit in (model, Network.load(tmp_path / "model.pt"), JGSE.load(tmp_path / "model.pt")):
        np.testing.assert_array_equal(analysis.hubs(fit, None)["degree"].sort_index(), degrees)
        responses = analysis.impulse_responses(fit, 1).xs(1, level="step")
        np.testing.assert_allclose(responses, model.B.detach())
        assert analysis.connectedness(fit).total == analysis.connectedness(network).total > 0
        assert len(plots.layout(fit)) == 26
    report.write_report(model, tmp_path / "report.html")
    assert "module" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_answers_follow_a_module_that_is_changed(strategy, tmp_path):
    fit = JGSE(strategy=strategy, subnetworks=TRUTH.blocks, **GIVEN).fit(FRAME)
    before, network = fit.edges(), fit.network_
    assert fit.model_ is fit.model_ and fit.network_ is network
    for name, parameter in fit.model_.named_parameters():
        if name.endswith("B"):
            parameter.data *= 0.5
    after, drives = fit.edges(), before["graph"] == "transition"
    np.testing.assert_allclose(after["weight"], before["weight"] * np.where(drives, 0.5, 1))
    np.testing.assert_allclose(fit.transition_, network.B.T.toarray() / 2)
    with torch.no_grad():
        expected = fit.model_(torch.tensor(FRAME.to_numpy()[-1]))
    fit.save(tmp_path / "model.pt")
    np.testing.assert_allclose(JGSE.load(tmp_path / "model.pt").forecast(FRAME).iloc[0], expected)


def test_a_module_that_is_no_network_is_refused():
    fit = JGSE(**GIVEN).fit(FRAME)
    fit.model_.Omega.data.neg_()
    with pytest.raises(ValueError, match=r"model_ .* not positive definite"):
        fit.edges()
    with pytest.raises(ValueError, match="batch of networks"):
        Network.from_module(JointGraphVAR(3, batch_shape=(2,)))
    with pytest.raises(ValueError, match="3 different names"):
        Network.from_module(JointGraphVAR(3), names="aab")


def test_edge_index_points_from_source_to_target():
    B = torch.tensor([[0, 0.5, 0], [0, 0, 0], [0, 0, 0], [0, -0.75, 0], [0, 0, 0], [0, 0, 0]])
    Omega = torch.tensor([[1, 0, 0], [0, 1, -0.25], [0, -0.25, 1]])
    network = Network.from_module(JointGraphVAR.from_tensors(B, Omega))
    assert [t.tolist() for t in network.edge_index("transition")] == [[[0], [1]], [-0.75]]
    assert [t.tolist() for t in network.edge_index("dependence")] == [[[1, 2], [2, 1]], [0.25] * 2]
    assert network.edge_index()[0].tolist() == [[0, 1, 1, 2], [1, 0, 2, 1]]


@pytest.mark.parametrize("how", ["given", "validation", "tuned"])
@pytest.mark.slow
def test_what_was_used_gives_the_same_fit(how):
    validation = TRUTH.validation if how == "validation" else None
    fit = JGSE(**(GIVEN if how == "given" else {})).fit(TRUTH.series, validation=validation)
    names = ("lags", "q", "penalty", "criterion", "lambda_b", "lambda_omega", "strategy")
    again = JGSE(**{name: getattr(fit, f"{name}_") for name in names})
    again.fit(TRUTH.series, validation=validation)
    np.testing.assert_allclose(again.jag_, fit.jag_, atol=1e-9)
    if how == "validation":
        with pytest.raises(ValueError, match="pass fit"):
            JGSE(criterion=fit.criterion_, penalty="l1").fit(TRUTH.series)
        with pytest.warns(FitWarning, match="no validation series"):
            JGSE(criterion=fit.criterion_).fit(TRUTH.series)


@pytest.mark.parametrize(
    ("sizes", "shape"),
    [([8], "random"), ([15, 20, 25], "random"), ([20, 20], "hub"), ([16, 16], "equicorrelated")],
)
@pytest.mark.filterwarnings("ignore:.*common factor")
def test_the_default_can_be_rebuilt_from_public_names(sizes, shape):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "default_from_layers.py"))
    series = standardized(simulate(sizes, 300, dependence=shape, seed=2).series)
    ours = Network.from_module(example["default_fit"](series))
    theirs = JGSE(backend="numba").fit(series).network_
    assert theirs.B.nnz > sizes[0]
    for name in ("B", "Omega"):
        left, right = getattr(ours, name).toarray(), getattr(theirs, name).toarray()
        np.testing.assert_allclose(left, right, atol=1e-3)
        np.testing.assert_array_equal(left != 0, right != 0)


@pytest.mark.parametrize("penalty", ["l1", "adaptive", "mcp"])
def test_tuned_penalties_are_on_the_scale_of_flog(penalty):
    series = standardized(simulate(10, 300, seed=4).series)
    model, moments = JointGraphVAR(10, dtype=torch.float64), Moments.from_series(series)
    tuned = tuning.tune(model, series[:-1], series[1:], penalty=penalty)
    tuned.optimizer(model).solve(moments)
    fit = JGSE(penalty=penalty).fit(series)
    np.testing.assert_allclose(model.B.detach().T, fit.transition_, atol=1e-3)
    if penalty == "adaptive":
        expected = tuned.levels[0] * tuning.pilot(moments).weight_b
        torch.testing.assert_close(tuned.lambda_b, expected)


def test_a_callback_sees_the_final_fit_and_is_not_saved(tmp_path):
    seen = []
    fit = JGSE(callback=seen.append, subnetworks=None, dtype="float32", **GIVEN).fit(FRAME)
    assert seen[-1].edges > 26 and np.isfinite(seen[-1].objective)
    assert fit.model_.B.dtype == torch.float32
    fit.save(tmp_path / "model.pt")
    assert JGSE.load(tmp_path / "model.pt").callback is None

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

from benchmark_neural import lorenz
from torchjgse import (
    JGSE,
    ConvergenceWarning,
    JointGraphVAR,
    Network,
    NeuralGraphVAR,
    analysis,
    plots,
    simulate,
    tuning,
)
from torchjgse.metrics import edge_recovery
from torchjgse.optim import FLOG, GIST

SERIES = np.random.default_rng(0).standard_normal((400, 3))
SERIES[1:, 1] += 2 * abs(SERIES[:-1, 0]) - 1.6


@pytest.fixture(scope="module")
def model():
    return tuning.train(NeuralGraphVAR(3), 1000 + 50 * SERIES, steps=30)


def between(drives):
    return drives.detach().clone().fill_diagonal_(0).nonzero().tolist()


@pytest.mark.slow
def test_the_drives_of_lorenz_96_are_found():
    series, truth = lorenz(10, 40, seed=7)
    drives = tuning.train(NeuralGraphVAR(10), series, steps=40).drives().detach()
    assert edge_recovery(drives, truth, directed=True).f1 >= 0.85


def test_linear_series_give_the_linear_fit():
    series = simulate(6, 300, seed=2).series
    model, fit = tuning.train(NeuralGraphVAR(6), series, steps=30), JGSE().fit(series)
    assert edge_recovery(model.jag().detach(), fit.network_.jag).f1 == 1
    forecast = model.forecast(torch.tensor(series), 2).detach()
    np.testing.assert_allclose(forecast, fit.network_.forecast(series, 2), atol=0.02)


def test_it_answers_in_the_units_of_the_series(model):
    series = torch.tensor(1000 + 50 * SERIES).float()
    next_step = model.distribution(series[:-1])
    assert between(model.drives()) == [[0, 1]]
    assert (series[1:] - next_step.mean).std(0).tolist() == pytest.approx([50] * 3, rel=0.1)
    assert next_step.stddev[0].tolist() == pytest.approx([50] * 3, rel=0.15)


def test_flog_and_gist_train_it():
    model, series = NeuralGraphVAR(3), torch.tensor(SERIES).float()
    model.reset_parameters(torch.Generator().manual_seed(0))

    def closure():
        (loss := model.loss(series[:-1], series[1:])).backward()
        return loss

    for optimizer in (FLOG(model, 0.05), GIST(model, 1 / 3)):
        for _ in range(40):
            optimizer.step(closure)
        assert not model.drives().all()
    assert (model.jag() > 0).triu().nonzero().tolist() == [[0, 1]]
    assert closure() < 1.6  # The truth has 1.5, and the best linear model 1.95.


def test_its_graphs_reach_tables_plots_and_networkx(model):
    network = Network.from_module(model, "abc")
    edges = network.edges().query("source != target")
    assert edges[["source", "target", "lag"]].to_numpy().tolist() == [["a", "b", 1]]
    assert edges["weight"].item() == pytest.approx(model.drives()[0, 1].item())
    assert network.to_networkx("transition").has_edge("a", "b")
    assert network.edge_index()[0].tolist() == [[0, 1], [1, 0]]
    for plot in (plots.plot_graph, plots.plot_matrix):
        assert plot(model, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize(
    "ask",
    [
        lambda network: network.forecast(SERIES),
        lambda network: network.score(SERIES),
        lambda network: network.residuals(SERIES),
        lambda network: network.to_module(),
        lambda network: network.save("never.pt"),
        lambda network: analysis.edge_tests(network, SERIES),
        lambda network: analysis.granger(network, SERIES),
        lambda network: analysis.diagnostics(network, SERIES),
        analysis.impulse_responses,
        analysis.connectedness,
    ],
)
def test_linear_answers_refuse_it(model, ask):
    with pytest.raises(TypeError, match="needs a linear model"):
        ask(Network.from_module(model))


def test_too_few_steps_give_a_warning():
    with pytest.warns(ConvergenceWarning, match="Raise steps"):
        tuning.train(NeuralGraphVAR(10), lorenz(10, 40, 0)[0], steps=4)


def test_bad_input_is_named():
    for series, message in (
        (SERIES[:30], "at least 50"),
        (SERIES[:, :2], "2 nodes"),
        (pd.DataFrame(SERIES, columns=list("abc")).assign(b=1.0), "'b' are constant"),
    ):
        with pytest.raises(ValueError, match=message):
            tuning.train(NeuralGraphVAR(3), series)
    with pytest.raises(TypeError, match=r"tuning\.tune"):
        tuning.train(JointGraphVAR(3), SERIES)
    with pytest.raises(TypeError, match=r"tuning\.train"):
        tuning.tune(NeuralGraphVAR(3), SERIES[:-1], SERIES[1:])

"""The default against known networks and against whole-network l1."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from paper.known_networks import compare
from paper.markets import clipped_returns
from paper.methods import paper_method
from paper.synthetic import EXAMPLES, SHAPES
from torchjgse import JGSE, metrics, read_series, simulate
from torchjgse.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")


def f1_and_error(estimator, networks, validate=False):
    scores = []
    for network in networks:
        fit = estimator.fit(network.series, validation=network.validation if validate else None)
        error = metrics.precision_error(fit.precision_, network.Omega)
        if network.B.nnz:
            error = metrics.model_error(fit.transition_.T, network.B, np.cov(network.series.T))
        scores.append((metrics.edge_recovery(fit.jag_, network.jag).f1, error))
    return np.mean(scores, 0)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_the_default_beats_l1_tuned_by_bic(name):
    networks = [simulate(**SHAPES[name], seed=seed) for seed in (50, 51)]
    ours, theirs = (f1_and_error(paper_method(method), networks) for method in ("default", "FLOG"))
    assert ours[0] > theirs[0] and ours[1] < theirs[1]
    if name in EXAMPLES:
        assert ours[0] >= 0.85 and ours[1] <= 0.45 * theirs[1]


@pytest.mark.parametrize("name", list(EXAMPLES)[:3])
@pytest.mark.slow
def test_the_papers_jgse_beats_whole_network_flog(name):
    networks = [simulate(**EXAMPLES[name], validation=1000, seed=50)]
    methods = (paper_method("JGSE", subnetworks=len(EXAMPLES[name]["sizes"])), paper_method("FLOG"))
    screened, whole = (f1_and_error(method, networks, validate=True)[1] for method in methods)
    assert screened < whole


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gets_almost_no_edges(seed):
    fit = JGSE().fit(np.random.default_rng(seed).standard_normal((200, 50)))
    assert np.count_nonzero(fit.jag_) <= 0.01 * 50 * 49


@pytest.mark.slow
def test_the_sp500_is_forecast_well(shared):
    returns = clipped_returns(shared / "data" / "sp500")
    assert -JGSE(criterion="cv", strategy="tiled").fit(returns[:1000]).score(returns[999:]) <= 116


@pytest.mark.slow
def test_the_command_line_finds_the_sectors_of_the_sp500(shared, tmp_path):
    folder = shared / "data" / "sp500"
    options = ["--transform", "log-diff", "--robust", "winsorize", "--out", str(tmp_path)]
    assert main(["fit", str(folder / "prices.csv"), *options]) == 0
    fit, sectors = JGSE.load(tmp_path / "model.pt"), pd.read_csv(folder / "sectors.csv")["sector"]
    # Partitions of nearly the best modularity range from 0.51 to 0.58.
    assert fit.converged_ and metrics.rand_index(fit.communities_, sectors).adjusted >= 0.5


@pytest.mark.parametrize("number", [2, 3])
@pytest.mark.slow
def test_netsim_is_ranked_as_well_as_by_the_baselines(shared, number):
    data = scipy.io.loadmat(shared / "data" / "netsim" / f"sim{number}.mat")
    subjects = zip(data["ts"].reshape(50, 200, -1), data["net"], strict=True)
    ours, *baselines = np.mean([compare([series], truth) for series, truth in subjects], 0)[1::2]
    assert ours >= max(baselines) - 0.01


@pytest.mark.filterwarnings("ignore:.*jumps:torchjgse.DataWarning")
def test_dream4_is_ranked_as_well_as_by_the_baselines(shared):
    folder = shared / "data" / "dream4"
    runs = read_series(folder / "insilico_size100_1_timeseries.tsv")
    gold = pd.read_csv(folder / "DREAM4_GoldStandard_InSilico_Size100_1.tsv", sep="\t", header=None)
    truth = gold.pivot(index=0, columns=1, values=2).loc[runs[0].columns, runs[0].columns].fillna(0)
    ours, *baselines = compare([run.to_numpy() for run in runs], truth.to_numpy())[1::2]
    assert ours >= max(baselines) - 0.01

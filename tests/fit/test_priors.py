"""What a user knows of the edges: ``prior`` and ``forbid``, in Python and from files."""

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE, metrics, simulate
from torchjgse.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")

NAMES = list("abcdefgh")
SERIES = pd.DataFrame(simulate(8, 400, seed=1).series, columns=NAMES)


@pytest.mark.slow
def test_a_useful_prior_helps_and_a_useless_one_does_no_harm():
    scores = []
    for seed in range(4):
        truth, noise = (
            simulate(50, 70, seed=seed),
            np.random.default_rng(seed).normal(size=(50, 50)),
        )
        useful = 2.0 * (truth.jag.toarray() != 0) + noise
        fits = [JGSE(prior=prior).fit(truth.series) for prior in (None, useful, noise)]
        scores.append([metrics.edge_recovery(fit.jag_, truth.jag).f1 for fit in fits])
        assert any("The given prior counted" in sentence for sentence in fits[1].decisions_)
    plain, helped, misled = np.mean(scores, 0)
    assert helped > plain + 0.04 and misled > plain - 0.01


def test_forbidding_an_absent_edge_changes_nothing_else():
    fit, forbid = JGSE().fit(SERIES), np.zeros((8, 8), bool)
    forbid[tuple(np.argwhere((fit.jag_ == 0) & ~np.eye(8, dtype=bool))[0])] = True
    again = JGSE(forbid=forbid).fit(SERIES)
    assert again.penalty_ == "learned"
    np.testing.assert_array_equal(again.jag_ != 0, fit.jag_ != 0)


@pytest.mark.parametrize("form", ["edges", "named", "header", "bare"])
def test_a_file_forbids_the_strongest_drive(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SERIES.to_csv("x.csv", index=False)
    edge = JGSE().fit(SERIES).edges().query("source != target")[["source", "target"]].head(1)
    mask = pd.DataFrame(False, NAMES, NAMES)
    mask.loc[tuple(edge.iloc[0])] = True
    table = {"edges": edge, "named": mask.iloc[::-1]}.get(form, mask.astype(int))
    table.to_csv("no.csv", index=form == "named", header=form != "bare")
    assert (
        main(["fit", "x.csv", "--forbid", "no.csv", "--prior", "no.csv", "--out", "run", "--quiet"])
        == 0
    )
    assert pd.read_csv("run/edges.csv").merge(edge).empty
    assert JGSE.load("run/model.pt").forbid["transition"].nnz == 1


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (np.ones((7, 7)), "nodes by nodes"),
        (pd.DataFrame({"source": ["a"], "target": ["z"]}), "'z'"),
        (np.full((8, 8), np.nan), "NaN"),
    ],
)
def test_a_wrong_prior_is_refused(prior, words):
    with pytest.raises(ValueError, match=words):
        JGSE(prior=prior).fit(SERIES)

"""The summary of a fit, in each of its forms."""

import pandas as pd
import pytest

from torchjgse import JGSE, __version__, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")

NAMES = ["=cmd()", "<b>&", "a_1 %", *"defgh"]
SERIES = pd.DataFrame(simulate(8, 400, seed=1).series, columns=NAMES)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "spike-and-slab"),
        ({"strategy": "tiled"}, "spike-and-slab"),
        ({"criterion": "cv"}, "an average of"),
        ({"fdr": 0.1}, "false discovery rate of 0.1"),
        ({"penalty": "scad"}, "SCAD"),
        ({"lambda_b": 0.2, "lambda_omega": 0.1}, "was given"),
    ],
)
def test_the_summary_describes_the_fit_and_survives_saving(options, words, tmp_path):
    fit = JGSE(**options).fit(SERIES)
    summary = fit.summary()
    assert words in summary.methods and __version__ in summary.methods
    assert summary.tables["graphs"]["count"].sum() == len(fit.edges())
    assert summary.tables["edges"]["z"].notna().all()
    fit.save(tmp_path / "model.pt")
    assert str(JGSE.load(tmp_path / "model.pt").summary()) == str(summary)


def test_names_stay_text():
    summary = JGSE().fit(SERIES).summary()
    assert "<b>" not in summary._repr_html_() and "&lt;b&gt;" in summary._repr_html_()
    assert r"a\_1 \%" in summary.to_latex()
    assert "'=cmd()" in summary.to_csv()

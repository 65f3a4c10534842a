"""What the report says. test_report_in_browser.py has what it does."""

import html
import json
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_pages import NAMES, SCRIPT, WINDOWS, small_network, small_tests

from torchjgse import JGSE, Adjust, FitWarning, analysis, read_series, simulate
from torchjgse.cli import main
from torchjgse.groups import GroupJGSE
from torchjgse.report import explorer, page, views, write_report
from torchjgse.report.findings import chance_correlation


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Write a report without its slow pictures, and return the page."""
    monkeypatch.setattr(page, "draw_pictures", lambda *_: defaultdict(list))

    def write(fit, **options):
        write_report(fit, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def section(source, name):
    inner = re.search(f'<section id="{name}">(.*?)</section>', source, re.DOTALL)[1]
    inner = re.sub("</t[hd]>", " ", inner)
    return " ".join(html.unescape(re.sub("<.*?>", "", inner, flags=re.DOTALL)).split())


def data_of(source):
    return json.loads(re.search(r'application/json">(.*?)</script>', source)[1])


def test_the_page_tells_what_was_decided(written):
    fit = JGSE().fit(simulate(5, 300).series)
    fit.metadata_.update(warnings=[f"Beware of {SCRIPT}\x1b"], reading_decisions=["Took x."])
    source = written(fit)
    assert all(line in section(source, "decisions") for line in ["Took x.", *fit.decisions_])
    assert not re.search("none", section(source, "decisions"), re.IGNORECASE)
    assert f"Beware of {SCRIPT}" in section(source, "trust")
    assert "Read it with care" in section(source, "trust")
    assert "\x1b" not in source
    assert not re.search(r"https?:|url\((?!#)|@import", source)


def test_the_page_opens_with_the_findings_in_words(written):
    source = written(small_network())
    assert re.findall('<section id="(.*?)"', source)[:3] == ["found", "trust", "graphs"]
    found = section(source, "found")
    assert "Who drives whom: 4 edges" in found
    assert "Higher a predicts lower a b 1 step later (\u22120.50)" in found
    assert f"Higher {SCRIPT} predicts higher a 2 steps later (+0.30)" in found
    assert "a and 株価 move in opposite directions (\u22120.40)" in found
    assert "1 series depends on its own past" in found
    assert "No check raised a doubt" in section(source, "trust")


@pytest.mark.parametrize(
    ("change", "sentence"),
    [({"converged": False}, "did not converge"), ({"n_pairs": 40}, "weak edges cannot be seen")],
)
def test_a_doubtful_fit_is_not_called_sound(change, sentence, written):
    network = small_network()
    network = replace(network, provenance=replace(network.provenance, **change))
    trust = section(written(network), "trust")
    assert sentence in trust and "No check raised a doubt" not in trust


@pytest.mark.parametrize(
    "options",
    [{}, {"criterion": "cv"}, {"strategy": "tiled"}, {"fdr": 0.1}, {"penalty": "l1"}],
    ids=str,
)
@pytest.mark.slow
def test_every_kind_of_fit_gives_a_report(options, tmp_path):
    series = simulate([4, 4], 300).series
    fit = JGSE(**options).fit(series)
    write_report(fit, tmp_path / "report.html", series=series)
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(data_of(source)["networks"][0]["columns"]["weight"]) == len(fit.edges()) > 0
    assert f"penalty {fit.penalty_}" in section(source, "decisions")
    assert fit.summary().methods in section(source, "decisions")
    assert "stability 0 of 1" in section(source, "decisions")


def test_fitted_windows_give_a_report_with_their_length(written):
    series = simulate(4, 300).series
    windows = analysis.rolling_networks(JGSE(), series, window=200, step=100)
    assert "2 windows of 200 rows" in section(written(JGSE().fit(series), windows=windows), "time")


def test_hubs_and_communities_carry_their_doubt(written):
    source = written(small_network(), tests=small_tests().assign(q_value=0.86))
    assert "This may be chance: none of its 5 edges pass at q ≤ 0.05" in section(source, "found")
    assert " 0 of 5 " in section(source, "hubs")
    source = written(small_network(), tests=small_tests())
    assert " 2 of 5 " in section(source, "hubs")
    assert re.search(r"Community \d \d [1-3] of [1-6] ", section(source, "communities"))


def test_the_commands_page_has_its_flags_files_and_counts(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "draw_pictures", lambda *_: defaultdict(list))
    values = np.random.default_rng(0).standard_normal((600, 5))
    values[2:, 1] += 0.5 * values[1:-1, 0] + 0.8 * values[:-2, 1]
    values[2:, 0] += 0.8 * values[:-2, 0]
    values[:, 3] += values[:, 2]
    pd.DataFrame(values, columns=["=a", "NA", "c", "d", "e"]).to_csv("x.csv", index=False)
    main(["fit", "x.csv", "--lambda-b", "5", "--out", "run", "--report"])
    main(["report", "run", "--out", "again.html"])
    missed, terminal = pd.read_csv("run/missed_edges.csv"), capsys.readouterr().out
    drives = (missed["graph"] == "transition").sum()
    for path in ("run/report.html", "again.html"):
        source = (tmp_path / path).read_text(encoding="utf-8")
        assert f"the fit kept no edge. {drives} edge" in section(source, "found")
        assert "No series was seen" not in source
        assert "=a → NA 1 +" in section(source, "edges")
        assert f"missed_edges.csv has all {len(missed)}" in section(source, "edges")
        assert "--lags auto" in section(source, "decisions")
        assert "Some diagnostics failed: memory (" in section(source, "trust")
        assert "lags=" not in section(source, "decisions") and "edge_tests" not in source
        communities = section(source, "communities").count("Community ")
        assert f"communities  {communities}, and " in terminal


def test_edges_that_passed_fdr_are_not_called_untested_and_numbers_are_called_nodes(written):
    network = small_network()
    facts = replace(network.provenance, options={"fdr": 0.1})
    source = written(replace(network, names=None, provenance=facts))
    assert "about 10% at most" in section(source, "trust")
    assert "no test" not in section(source, "trust")
    assert "Higher node 2 predicts lower node 3" in section(source, "found")


def test_the_diary_is_told_that_weak_edges_cannot_be_seen(shared, written):
    fit = JGSE(adjust=Adjust()).fit(read_series(shared / "data/diaries/epskamp2018.csv"))
    trust = section(written(fit), "trust")
    assert re.search(r"only \d\d lagged pairs \(47 complete\), weak edges cannot be seen", trust)


def test_one_in_twenty_unrelated_nodes_reaches_the_chance_correlation():
    noise = np.random.default_rng(0).standard_normal((4000, 14, 47))  # A node and 13 candidates.
    noise = (noise - noise.mean(2, keepdims=True)) / noise.std(2, keepdims=True)
    largest = np.abs((noise[:, :1] * noise[:, 1:]).mean(2)).max(1)
    assert (largest > chance_correlation(47, 7, 1)).mean() == pytest.approx(0.05, abs=0.012)


def test_strength_is_what_the_page_defines(written):
    network = replace(small_network(), phi=0.5)
    hubs = section(written(network), "hubs")
    assert "sum of √(b² + 2φ²ω²)" in hubs and "φ is 0.5" in hubs
    # The neighbours of "a": one by two lags, one in both directions, and one by Omega.
    strength = np.hypot(0.3, 0.1) + np.hypot(0.5, 0.2) + np.sqrt(2 * 0.5**2 * 0.8**2)
    assert f" a 3 {strength:.2f} " in hubs
    assert analysis.hubs(network).loc["a", "strength"] == pytest.approx(strength)


def test_a_bounded_page_keeps_the_strongest_edges_and_says_so(written, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_EDGES", 2)
    source = written(small_network())
    assert "only the strongest 2 of 7 edges" in section(source, "edges")
    assert data_of(source)["networks"][0]["columns"]["weight"] == [0.6, -0.5]


def test_ready_tests_are_matched_by_name_and_counted(written):
    absent = pd.DataFrame(
        [["a b", "株価", "dependence", 0, 5, 1e-7, 1e-6]], columns=small_tests().columns
    )
    source = written(small_network(), tests=pd.concat([absent, small_tests()[::-1]]))
    columns = data_of(source)["networks"][0]["columns"]
    assert dict(zip(columns["weight"], columns["q_value"], strict=True))[-0.5] == 0.002
    assert (
        "3 of the 6 edges between series (each lag counts) have a q-value of at most 0.05"
        in section(source, "trust")
    )
    assert "1 edge that the fit left out passes" in section(source, "trust")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": small_tests().drop(columns="q_value")}, "lacks the columns 'q_value'"),
        ({"tests": small_tests()[1:]}, "not of this fit"),
        ({"tests": pd.concat([small_tests()] * 2)}, "twice"),
        ({"tests": small_tests(), "series": np.zeros((9, len(NAMES)))}, "not both"),
        ({"windows": {}}, "at least one"),
        ({"windows": {5: replace(small_network(), names=list("uvwxyz"))}}, "ends at 5 is not"),
        ({"inputs": np.zeros((9, 1))}, "pass series too"),
    ],
)
def test_unfitting_arguments_are_refused_and_nothing_is_written(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        write_report(small_network(), tmp_path / "report.html", **options)
    assert not any(tmp_path.iterdir())


def test_series_are_tested_and_so_are_nodes_without_names(written):
    series = simulate(6, 300).series
    fit = JGSE().fit(series)
    tests = analysis.edge_tests(fit, series)
    source = written(fit, series=series)
    shown = pd.DataFrame(data_of(source)["networks"][0]["columns"])
    both = shown.merge(tests, on=["source", "target", "lag"])
    assert len(both) == len(fit.edges()) > 5
    for name in ("estimate", "z", "p_value", "q_value"):
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=5e-3)
    assert written(fit, tests=tests.astype({"source": str, "target": str})) == source


def test_of_very_many_windows_the_first_and_the_last_are_among_those_offered(written, monkeypatch):
    monkeypatch.setattr(views, "_MOST_WINDOWS", 2)
    source = written(small_network(), windows=WINDOWS)
    titles = [view["title"] for view in data_of(source)["networks"]]
    assert titles == ["All the rows", "Up to 2020-01-01", "Up to 2020-01-03"]
    assert "steps through 2 of them" in section(source, "time")


def test_a_warning_given_while_writing_reaches_the_page(tmp_path):
    with pytest.warns(FitWarning, match="unstable"):
        write_report(small_network(), tmp_path / "page.html", windows={9: small_network(drive=9)})
    assert "unstable" in section((tmp_path / "page.html").read_text(encoding="utf-8"), "trust")


def test_the_warnings_of_windows_reach_the_page(written):
    network = small_network()
    warned = replace(network, provenance=replace(network.provenance, warnings=["It stalled."]))
    trust = section(written(network, windows={1: network, 2: warned}), "trust")
    assert "a warning in 1 of the 2 windows. The first: It stalled." in trust


def test_a_group_must_be_fitted_and_is_not_tested(written):
    with pytest.raises(ValueError, match="not fitted"):
        written(GroupJGSE())
    series = simulate(4, 299).series.reshape(3, 100, 4)
    group = GroupJGSE().fit(series)
    assert "the 3 subjects share" in section(written(group), "found")
    with pytest.raises(ValueError, match="leave out series"):
        written(group, series=series)


@pytest.mark.slow
def test_the_page_shows_what_was_adjusted_for_and_counts_partly_seen_rows(tmp_path):
    generator = np.random.default_rng(0)
    series = pd.DataFrame(simulate(12, 399).series).add_prefix("n")
    inputs = pd.DataFrame({SCRIPT: generator.standard_normal(400)})
    series += np.outer(generator.standard_normal(400), np.linspace(1, 2, 12))
    series["n3"] += 5 * inputs[SCRIPT]
    series["n7"] += np.tile([6, -6, 0, 0], 100)
    series = series.mask(generator.random(series.shape) < 0.15)
    fit = JGSE(adjust=Adjust(season=4, factors=1)).fit(series, inputs=inputs)
    with pytest.warns(FitWarning, match="lost to gaps"):
        write_report(fit, tmp_path / "report.html", series=series, inputs=inputs)
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "allowing for 1 common factor, seasons and 1 input" in section(source, "found")
    assert fit.n_pairs_ < 20 and "weak edges cannot be seen" not in section(source, "trust")
    assert SCRIPT not in source
    assert 'alt="The path of factor 1"' in source and 'alt="The season of period 4"' in source

    def first_row(heading):
        name, *cells = (
            section(source, "effects").split(heading)[1].replace("\u2212", "-").split()[:3]
        )
        return name, [float(cell) for cell in cells if cell[0] in "+-"]

    assert first_row(f"{SCRIPT} lag 0 lag 1")[0] == "n3"
    assert first_row(f"{SCRIPT} lag 0 lag 1")[1][0] == pytest.approx(5, abs=0.3)
    assert first_row("Period 4 0 1 2 3") == ("n7", pytest.approx([6, -6], abs=0.6))
    name, loading = first_row("Factor 1 loading")
    assert loading == pytest.approx([fit.network_.loadings.at[name, "factor 1"]], rel=0.01)

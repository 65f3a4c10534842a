"""What ``fit`` and ``demo`` write and say."""

import csv
import io
import json
import re
import sys
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import JGSE, analysis
from torchjgse.cli.fitting import fitting_options
from torchjgse.cli.parser import build_parser

RESULTS = {"model.pt", "edges.csv", "nodes.csv", "summary.json", "network.graphml"}


def read_summary():
    return json.loads(Path("run/summary.json").read_text(), parse_constant=pytest.fail)


def parse(flags):
    return build_parser().parse_args(["fit", "file", "--out", "run", *flags.split()])


def test_every_file_tells_of_the_same_fit(run, series):
    status, out, err = run("fit", "series.csv", "--out", "run")
    assert (status, err) == (0, "")
    assert "The fit converged." in out
    assert {path.name for path in Path("run").iterdir()} - {"missed_edges.csv"} == RESULTS | {
        "run.toml"
    }

    edges = pd.read_csv("run/edges.csv")
    assert edges[["source", "target", "graph"]].values.tolist() == [["rain", "river", "transition"]]
    for model in (JGSE().fit(series), JGSE.load("run/model.pt")):
        tested = model.edges().merge(analysis.edge_tests(model, series), how="left")
        pd.testing.assert_frame_equal(edges, tested)
    assert edges["q_value"][0] < 1e-6
    nodes = pd.read_csv("run/nodes.csv", index_col="node")
    assert list(nodes["out_degree"].items()) == [("rain", 1), ("river", 0), ("noise", 0)]
    graph = networkx.read_graphml("run/network.graphml")
    assert list(graph.edges) == [("rain", "river")]
    assert graph.edges["rain", "river"]["signed_weight"] == pytest.approx(edges["weight"][0])
    assert graph.nodes["river"]["in_degree"] == 1

    summary = read_summary()
    assert (summary["converged"], summary["n_pairs"], summary["n_transitions"]) == (True, 199, 1)
    assert summary["settings"] == JGSE().get_params()
    assert summary["chosen"]["lambda_b"] > 0
    assert summary["versions"]["torch"] == torch.__version__
    assert summary["reading_decisions"][-1] == "Read 200 rows of 3 series in 1 run."


def test_every_option_has_a_flag_that_is_unset_by_default():
    args = parse("")
    assert set(JGSE().get_params()) - set(vars(args)) == {"callback", "distributed", "progress"}
    assert fitting_options(args) == {}


def test_flags_become_options():
    flags = "--q none --subnetworks 3 --lags auto --dtype float32 --seed 0 --no-standardize"
    assert fitting_options(parse(flags)) == {
        "q": None,
        "subnetworks": 3,
        "lags": "auto",
        "dtype": torch.float32,
        "random_state": 0,
        "standardize": False,
    }


def test_validation_file_chooses_the_penalties(run, series):
    series[:100].to_csv("early.csv", index=False)
    series[100:].to_csv("late.csv", index=False)
    assert run("fit", "early.csv", "--validation", "late.csv", "--out", "run").status == 0
    assert read_summary()["chosen"]["criterion"] == "validation"


@pytest.mark.parametrize(
    "files", [["people"], ["people/ann.csv", "people/bo.csv"], ["people/*.csv"]]
)
def test_each_of_several_files_is_a_run(files, run, series):
    Path("people").mkdir()
    series[:100].to_csv("people/ann.csv", index=False)
    series[100:].to_csv("people/bo.csv", index=False)
    assert run("fit", *files, "--out", "first", "--lambda-b", 0.2).status == 0
    assert run("fit", "--config", "first/run.toml", "--out", "run").status == 0
    assert read_summary()["n_pairs"] == 198
    assert "last of 2 runs" in run("forecast", "run", *files).err
    assert "folder of the series" in run("fit", "people", "--out", "people").err


def test_only_the_fit_drops_constant_columns(fit, run, series):
    series.assign(flat=1.0).to_csv("series.csv", index=False)
    series.assign(flat=series["rain"] ** 2, noise=0.0).to_csv("later.csv", index=False)
    assert fit("--drop-constant").status == 0
    assert run("forecast", "run", "later.csv").out.startswith('"step","rain","river","noise"\n')


def test_an_infinite_penalty_leaves_the_json_strict(fit):
    assert fit("--lambda-omega", "inf", "--dtype", "float32").status == 0
    assert read_summary()["settings"]["lambda_omega"] == "inf"


def test_warnings_are_single_lines_and_are_kept(fit, series):
    series.assign(copy=2 * series["rain"]).to_csv("series.csv", index=False)
    status, out, err = fit("--quiet")
    kept = read_summary()["warnings"]
    assert (status, out) == (0, "")
    assert err.splitlines() == [f"torchjgse: warning: {message}" for message in kept]
    assert any("'copy'" in message for message in kept)
    assert JGSE.load("run/model.pt").metadata_["warnings"] == kept


def test_a_fit_that_did_not_converge_says_so(fit):
    _, out, err = fit("--max-iter", 1, "--tol", 1e-14, "--lambda-b", 1e-3, "--lambda-omega", 1e-3)
    assert "did not converge" in out
    assert "not converge" in err
    assert read_summary()["converged"] is False


def test_progress_shows_on_a_terminal_only(fit, monkeypatch):
    assert fit().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Fitting" in fit().err
    assert fit("--quiet").err == ""


def fit_with_names(fit, names):
    values = np.random.default_rng(1).standard_normal((200, len(names)))
    values[1:, 1:] += values[:-1, :1]
    pd.DataFrame(values, columns=names).to_csv("odd.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    assert fit(file="odd.csv").status == 0


def test_names_come_back_from_every_file(fit, run):
    names = ["=1+1", "+a", "-a", "@a", "'=a", 'a "b", c', "a\nb", "<b>&amp;", "a\\b", "株", "007"]
    fit_with_names(fit, names)
    assert run("forecast", "run", "odd.csv", "--out", "run/next.csv").status == 0

    def rows(name):
        # This reader gives text for what is quoted, and requires all else to be a number.
        with open(f"run/{name}.csv", newline="", encoding="utf-8") as file:
            return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))

    written = [row[0] for row in rows("nodes")[1:]]
    assert not any(name.startswith(tuple("=+-@")) for name in written)
    assert [name.removeprefix("'") for name in written] == names
    assert {name for row in rows("edges")[1:] for name in row[:2]} == set(written)
    header, values = rows("next")
    assert header[1:] == written
    assert all(isinstance(value, float) for value in values)
    assert min(values) < 0
    graph = networkx.read_graphml("run/network.graphml")
    assert [label for _, label in graph.nodes(data="label")] == names


def test_ids_are_distinct_tokens_and_no_separator_bares_a_formula(fit, run):
    names = ["first", "a;=1+1;", "my node", "my_x0020_node", "東京", "m²", 'b; "@c', "c\t-1", "d;'"]
    names += ["e\n+1", "f; g"]
    fit_with_names(fit, names)
    assert run("forecast", "run", "odd.csv", "--out", "run/next.csv").status == 0
    labels = dict(networkx.read_graphml("run/network.graphml").nodes(data="label"))
    assert list(labels.values()) == names
    assert [token for token in labels if not re.fullmatch(r"[\w.:-]+", token, re.ASCII)] == ["東京"]
    for table in ("edges", "nodes", "next"):
        text = Path(f"run/{table}.csv").read_text("utf-8")
        for separator in ";\t":
            cells = [cell.strip(' "') for cell in re.split(f"[{separator}\n]", text)]
            assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    written = pd.read_csv("run/nodes.csv")["node"]
    assert list(written.str.replace(r"(^|[;\t\r\n])'", r"\1", regex=True)) == names


@pytest.mark.parametrize(("name", "encoding"), [("東京", "utf-8"), ("Zürich", "cp1252")])
def test_a_forecast_is_written_whatever_the_encoding(name, encoding, fit, run, monkeypatch):
    fit_with_names(fit, ["a", name])
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        status, _, err = run("forecast", "run", "odd.csv")
    assert status == 0 and ("in UTF-8" in err) == (encoding == "utf-8")
    table = pd.read_csv(io.BytesIO(output.buffer.getvalue()), encoding=encoding)
    assert list(table) == ["step", "a", name] and len(table) == 1


def test_control_characters_reach_neither_xml_nor_the_terminal(fit, run, monkeypatch):
    fit_with_names(fit, ["a\x1b[2Jb", "a\\x1b[2Jb", "c\x07d"])
    graph = networkx.read_graphml("run/network.graphml")
    assert [label for _, label in graph.nodes(data="label")] == [r"a\x1b[2Jb"] * 2 + [r"c\x07d"]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    out = run("forecast", "run", "odd.csv").out
    assert r"c\x07d" in out
    assert all(line.isprintable() for line in out.splitlines())


@pytest.mark.slow
def test_demo_finds_most_of_the_truth(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    found, true = re.search(r"Found (\d+)% of the true links; (\d+)%", out).groups()
    assert min(int(found), int(true)) >= 85
    assert {path.name for path in Path("torchjgse-demo").iterdir()} >= RESULTS | {"report.html"}

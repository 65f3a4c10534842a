"""The report, as a browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE, read_series
from torchjgse.report import page, write_report

SCRIPT = "</script><script>document.title='hacked'</script>"
NAMES = [SCRIPT, "<img src=x onerror=\"document.title='hacked'\">", "a", "a b", "株価", "c\x1bd"]

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update --dump-dom"
)

# Types each query into the search box, and leaves what the page then shows in the DOM.
PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const box = document.getElementById("search");
  const more = document.getElementById("more");
  const search = (query) => {
    box.value = query;
    box.dispatchEvent(new Event("input"));
    while (query && !more.hidden) more.click();
    return all("#edge-rows tr").map((row) => [...row.cells].map((cell) => cell.textContent));
  };
  document.body.textContent = JSON.stringify({
    found: QUERIES.map(search),
    title: document.title,
    members: all(".name").map((name) => name.textContent),
    images: [...document.images].map((image) => image.naturalWidth > 0),
    addresses: all("[src], [href]").map((e) => (e.src ?? e.getAttribute("href"))[0]),
  });
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        pytest.skip("needs Chromium on PATH")

    def call(report, queries):
        probe = PROBE.replace("QUERIES", json.dumps(queries).replace("<", r"\u003c"))
        copy = tmp_path / "probed.html"
        copy.write_bytes(report.read_bytes() + probe.encode())
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = [*FLAGS.split(), "--no-sandbox"] if is_root else FLAGS.split()
        command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", copy.as_uri()]
        dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
        return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))

    return call


@pytest.fixture(scope="module")
def fit():
    values = np.random.default_rng(0).standard_normal((300, len(NAMES)))
    values[1:, 1:] += values[:-1, :1]
    fit = JGSE().fit(pd.DataFrame(values, columns=NAMES))
    fit.metadata_.update(
        file=SCRIPT, warnings=[f"Beware of {SCRIPT}"], reading_decisions=["Took x."]
    )
    return fit


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(fit, path)
    return path


def test_the_page_tells_what_was_decided(fit, report):
    text = html.unescape(report.read_text(encoding="utf-8"))
    for line in ["Took x.", f"Beware of {SCRIPT}", "The fit converged.", *fit.decisions_]:
        assert line in text
    assert "\x1b" not in text
    assert not re.search(r"https?:|url\(|@import", text)


def test_names_are_text_and_can_be_searched(fit, report, browse):
    seen = browse(report, ["", "A", "a b", "onerror hacked'</", "nothing"])
    everything, whole_name, with_space, two_parts, nothing = seen["found"]
    assert seen["title"] == f"Network of {SCRIPT}"
    assert set(seen["members"]) == {*NAMES[:-1], r"c\x1bd"}
    assert len(everything) == len(fit.edges())
    assert [row[:3] for row in whole_name] == [[SCRIPT, "a", "transition"]]
    assert [row[:2] for row in with_space] == [[SCRIPT, "a b"]]
    assert [row[:2] for row in two_parts] == [NAMES[:2]]
    assert nothing == []
    assert seen["images"] == [True] * 8
    assert set(seen["addresses"]) == {"#", "d"}  # Sections of the page, and data: images.


def test_a_bounded_table_says_so(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_EDGES", 2)
    monkeypatch.setattr(
        page, "draw_pictures", lambda _: dict.fromkeys(["graphs", "matrices", "tuning"], ())
    )
    write_report(fit, tmp_path / "report.html")
    text = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert f"the strongest 2 of {len(fit.edges())} edges" in text
    rows = json.loads(re.search(r'application/json">(.*?)</script>', text)[1])["rows"]
    assert [row[3] for row in rows] == pytest.approx(list(fit.edges()["weight"][:2]), rel=1e-3)


def test_the_report_of_the_sp500_is_small_and_works(shared, tmp_path, browse):
    returns = read_series(shared / "data/sp500/prices.csv", transform="log-diff")
    # Untuned to be quick, with more edges than the tuned fit has.
    options = {"q": None, "subnetworks": None, "lambda_b": 0.1, "lambda_omega": 0.1}
    fit = JGSE(robust="winsorize", **options).fit(returns)
    edges, report = fit.edges(), tmp_path / "report.html"
    write_report(fit, report)
    assert len(edges) > 9_000
    assert report.stat().st_size < 5_000_000
    seen = browse(report, ["", "xom"])
    first_page, found = seen["found"]
    assert len(first_page) == 100
    assert len(found) == edges[["source", "target"]].eq("XOM").any(axis=1).sum() > 0
    assert seen["images"] == [True] * 6

"""The report under a real mouse and keyboard. Chromium is slow to start, so it starts once."""

import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from chromium import Chromium
from known_pages import NAMES, SCRIPT, WINDOWS, large_network, small_network, small_tests

from torchjgse.groups import GroupJGSE
from torchjgse.report import write_report

MINUS = "\u2212"
LINKS = "#base .link"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None or os.name != "posix":
        pytest.skip("needs Chromium on PATH, and a POSIX shell")
    browser = Chromium(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def visit(browser):
    """Open a report, which must raise no error and request nothing but itself."""
    visited = []
    yield lambda path: visited.append(path.as_uri()) or browser.open(path)
    assert browser.errors == []
    assert [address.split("#")[0] for address in browser.requests] == visited[-1:]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "small.html"
    write_report(small_network(), path, tests=small_tests(), windows=WINDOWS)
    return path


def node(name):
    return f"#base [data-node='{NAMES.index(name)}']"


def weights(page, layer="base"):
    return sorted(page.each(f"#{layer} .weight"))


def rows(page):
    return page.each("#edge-rows tr", "[...e.cells].map((cell) => cell.textContent)")


def test_names_stay_text(visit, small):
    page = visit(small)
    page.point(node(SCRIPT))
    assert page.text("#panel h3") == SCRIPT
    assert page.evaluate("document.title") == f"Network of {SCRIPT}"
    assert set(page.each("#communities .name")) == {*NAMES[:-1], r"c\x1bd"}
    assert {"a", "a b", "株価"} < set(page.each("#base .node-name"))
    assert page.each("img", "e.naturalWidth > 0") == [True] * 5


def test_direction_and_sign_need_no_colour(visit, small):
    page = visit(small)
    assert weights(page) == ["+0.20", "+0.30", "+0.60", f"{MINUS}0.50"]
    dashed = "e.firstChild.hasAttribute('stroke-dasharray')"
    assert page.each("#base .negative", dashed) == [True]
    assert page.each("#base .positive", dashed) == [False] * 3
    assert page.each("#base .negative .head", "e.getAttribute('fill')") == ["white"]
    head = np.array(page.centre("#base .negative .head"))
    assert min(NAMES, key=lambda name: np.hypot(*(head - page.centre(node(name))))) == "a b"


def test_the_three_graphs_and_both_filters(visit, small):
    page = visit(small)
    page.choose("#q", "0.05")
    assert weights(page) == ["+0.30", "+0.60", f"{MINUS}0.50"]
    page.choose("#strength", 65)
    assert (page.text("#least"), weights(page)) == ("0.38", ["+0.60", f"{MINUS}0.50"])
    assert page.text("#drawn") == "2 of 4 edges pass the filter."
    page.click("[for=graph-dependence]")
    assert (weights(page), page.each("#base .head")) == (["+0.25"], [])
    page.choose("#q", "")
    page.click("[for=graph-joint]")
    strengths = small_network().to_networkx().edges(data="weight")
    assert weights(page) == sorted(f"{strength:.2f}" for *_, strength in strengths)


def test_pointing_shows_a_nodes_edges_and_a_click_keeps_them(visit, small):
    page = visit(small)
    page.point(node("a"))
    assert weights(page, "focus") == ["+0.20", "+0.30", f"{MINUS}0.50"]
    panel = page.text("#panel")
    assert f"Drives a b q 0.0020{MINUS}0.50 Is driven by {SCRIPT} lag 2, q 0.040+0.30" in panel
    assert f"Moves with 株価 q 0.30{MINUS}0.40" in panel
    page.point("#find")
    assert weights(page, "focus") == []
    page.click(node("株価"))
    page.point("#find")
    assert (page.text("#panel h3"), weights(page, "focus")) == ("株価", ["+0.60"])
    page.press("Escape")
    assert page.each("#panel h3") == []


def test_zoom_keeps_the_point_under_the_mouse_and_dragging_moves(visit, small):
    page = visit(small)

    def places():
        page.wait()
        return np.array([page.centre(node(name)) for name in ("a", "a b")])

    before = places()
    page.mouse("Wheel", places()[0], deltaX=0, deltaY=-60)
    zoomed = places()
    np.testing.assert_allclose(zoomed[0], before[0], atol=1)
    assert np.hypot(*(zoomed[1] - zoomed[0])) > 1.1 * np.hypot(*(before[1] - before[0]))
    page.drag("#map", 30, -20)
    np.testing.assert_allclose(places() - zoomed, [[30, -20]] * 2, atol=1)
    page.click("#home")
    np.testing.assert_allclose(places(), before, atol=1)


def test_the_table_is_searched_and_sorted(visit, small):
    page = visit(small)
    assert rows(page)[1] == [
        *["a", "a b", "transition", "1", f"{MINUS}0.5", f"{MINUS}0.5"],
        *[f"{MINUS}5", "0.001", "0.002"],
    ]
    page.click("[data-column=q_value] button")
    assert [row[-1] for row in rows(page)] == ["1.0e-9", "0.002", "0.01", "0.04", "0.15", "0.3", ""]
    for query, count in [("A", 5), ("a b", 2), ("onerror hacked'</", 1), ("nothing", 0)]:
        page.type("#search", query)
        assert len(rows(page)) == count


def test_the_saved_picture_is_an_svg_with_the_names(visit, small, tmp_path):
    page = visit(small)
    page.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    page.click("#save")
    for _ in range(200):
        if (tmp_path / "transition.svg").exists():
            break
        page.wait(0.1)
    assert "株価" in ElementTree.parse(tmp_path / "transition.svg").getroot().itertext()


def test_a_large_network_opens_on_its_communities(visit, tmp_path):
    network = large_network([60] * 20 + [200])
    write_report(network, tmp_path / "large.html")
    page = visit(tmp_path / "large.html")
    assert (len(page.each("#base [data-disc]")), page.each("#base [data-node]")) == (21, [])
    page.click("#base [data-disc='3']")
    page.point("#find")
    members = {network.names[node] for node in np.flatnonzero(network.communities == 3)}
    assert set(page.each("#base .node-name")) == members
    graph = network.to_networkx()
    assert len(page.each(LINKS)) == len(graph.edges(members))

    page.type("#find", "N13")  # A whole name, and the start of 110 others.
    assert page.text("#panel h4") == "111 nodes found"
    page.press("Enter")
    assert page.each("#focus .node-name")[0] == page.text("#panel h3") == "n13"
    assert set(page.each("#panel li bdi")) - {"n13"} == set(graph["n13"])
    page.click("#hubs .name")
    assert page.text("#panel h3") == page.text("#hubs .name")
    for _ in range(8):
        page.click("#zoom-out")
    assert len(page.each("#base [data-disc]")) == 21
    assert len(rows(page)) == 25
    page.click("#more")
    assert len(rows(page)) == 100


def test_the_slider_steps_through_the_windows(visit, small):
    page = visit(small)
    page.choose("#q", "0.001")  # Windows have no tests, so that it cannot apply to them.
    for window, drive in [(1, [f"{MINUS}0.70"]), (2, []), (3, ["+0.90"])]:
        page.choose("#window", window)
        assert weights(page) == ["+0.20", "+0.30", "+0.60", *drive]
        assert page.text("#matches").startswith(f"Up to 2020-01-0{window}:")
    page.choose("#network", 0)
    assert weights(page) == ["+0.60"]


def test_a_subjects_own_edge_is_marked(visit, tmp_path):
    values = np.random.default_rng(0).standard_normal((6, 400, 3))
    values[:, 1:, 1] += 0.6 * values[:, :-1, 0]
    values[5, 1:, 2] -= 0.7 * values[5, :-1, 0]
    frames = [pd.DataFrame(own, columns=["x", "y", "z"]) for own in values]
    group = GroupJGSE().fit(dict(zip([*"abcde", SCRIPT], frames, strict=True)))
    write_report(group, tmp_path / "group.html")
    page = visit(tmp_path / "group.html")
    assert (len(page.each(LINKS)), page.each("#base .changed")) == (1, [])
    assert page.text("#subjects tbody tr").startswith("x → z")
    page.click("#subjects li:last-child button")
    assert page.each("#network :checked") == [f"Subject {SCRIPT}"]
    assert len(page.each(LINKS)) == 2
    assert len(page.each("#base .negative .changed")) == 1
    assert len(rows(page)) == len(group.subjects_[SCRIPT].edges())

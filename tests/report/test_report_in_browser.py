"""The report under a real mouse and keyboard. Chromium is slow to start, so it starts once."""

import base64
import io
import os
import shutil
from collections import defaultdict
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pypdf
import pytest
from chromium import Chromium
from known_pages import (
    NAMES,
    SCRIPT,
    WINDOWS,
    large_network,
    network_of,
    small_network,
    small_tests,
)
from PIL import Image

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


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A tested network with more edges than the map draws, and a name that is a formula."""
    network = large_network([70, 70], degree=14)
    network = replace(network, names=["=1+1", *network.names[1:]])
    tests = network.edges().assign(estimate=-0.00123, z=-12.3, p_value=1.2e-123, q_value=3.4e-121)
    path = tmp_path_factory.mktemp("report") / "crowded.html"
    with pytest.MonkeyPatch.context() as patch:  # The pictures are slow, and are not looked at.
        patch.setattr("torchjgse.report.page.draw_pictures", lambda *_: defaultdict(list))
        write_report(network, path, tests=tests)
    return path


def value(page, selector):
    return page.each(selector, "e.value")[0]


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
    page.choose("#strength", 88)
    assert (page.text("#least"), weights(page)) == ("0.38", ["+0.60", f"{MINUS}0.50"])
    assert page.text("#drawn") == (
        "1 of 4 edges and 1 own lag. Filter: strength at least 0.38, q-value at most 0.05."
    )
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
    assert (
        f"Drives a b lag 1, q 0.0020{MINUS}0.50 Is driven by {SCRIPT} lag 2, q 0.040+0.30" in panel
    )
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
    for query, count in [
        ("A", 5),
        ("a b", 2),
        ("onerror hacked'</", 1),
        ("nothing", 0),
        ("a -> a b", 1),
        ("a<-hacked'</", 2),
        ("a → 株価", 1),
        ("a b -- a", 2),
    ]:
        page.type("#search", query)
        assert len(rows(page)) == count


def test_a_name_in_the_table_opens_the_graph_of_its_row(visit, small):
    page = visit(small)
    page.choose("#kind", "dependence")
    page.click("#edge-rows button")
    assert (value(page, "#graph :checked"), weights(page, "focus")) == (
        "dependence",
        [f"{MINUS}0.40"],
    )


def test_the_end_of_the_slider_keeps_the_strongest_edge(visit, crowded):
    page = visit(crowded)
    for graph in ("transition", "dependence", "joint"):
        page.click(f"[for=graph-{graph}]")
        strongest = page.text("#panel li")
        page.choose("#strength", 100)
        assert page.text("#panel li") == strongest


def test_edges_are_counted_in_one_way(visit, small):
    page = visit(small)
    assert "drives whom: 4 edges" in page.text("#found")
    assert "moves with whom: 2 edges" in page.text("#found")
    assert page.text("#drawn").startswith("4 edges and 1 own lag.")
    assert page.text("#matches") == "All the rows: 6 edges and 1 own lag."
    assert "3 of the 6 edges" in page.text("#trust")
    page.click("[for=graph-joint]")
    assert page.text("#drawn") == "6 edges. The edges of a pair share one line, which makes 4."


def test_the_table_follows_the_filters_and_one_reset_clears_all(visit, small):
    page = visit(small)
    headline = "#found li:first-child .name"
    for reset in ("#home", "#reset", None, headline):
        page.choose("#q", "0.05")
        page.choose("#strength", 80)
        assert [row[4] for row in rows(page)] == ["0.6", f"{MINUS}0.5"]
        page.click(reset) if reset else page.press("Escape")
        assert (len(rows(page)), value(page, "#q"), value(page, "#strength")) == (7, "", "0")


def test_the_choices_outlast_a_visit_to_another_page(browser, small, crowded):
    page = browser.open(small)
    page.choose("#q", "0.05")
    page.type("#search", "a b")
    page.evaluate("addEventListener('unload', () => {})")  # So that the page is not kept frozen.
    page.open(crowded).back()
    assert (value(page, "#search"), value(page, "#q"), len(rows(page))) == ("a b", "0.05", 1)


def test_the_download_has_all_matching_rows_and_no_formula(visit, crowded, tmp_path):
    page = visit(crowded)
    page.choose("#kind", "dependence")
    table = pd.read_csv(page.download("#download", tmp_path))
    assert f"whom: {len(table):,} edges" in page.text("#found") and len(table) > 25
    assert set(table["graph"]) == {"dependence"} and set(table["z"]) == {-12.3}
    assert {name for name in table["source"] if "1+1" in name} == {"'=1+1"}


def test_a_saved_figure_stands_alone_in_another_renderer(visit, crowded, tmp_path):
    try:
        import cairosvg
    except OSError:
        pytest.skip("needs the Cairo library")
    page = visit(crowded)
    path = page.download("#save", tmp_path)
    figure = ElementTree.parse(path).getroot()
    words = " ".join(figure.itertext())
    assert "Transition graph: who drives whom Network of 140 series" in words
    assert "predicts lower" in words and "Colour: community" in words
    assert "Drawn: the strongest 800 of the" in words and page.text("#drawn") in words

    def ink():
        image = Image.open(io.BytesIO(cairosvg.svg2png(ElementTree.tostring(figure))))
        return (np.array(image.convert("RGB")).max(axis=2) < 110).sum()

    named, names = ink(), figure.findall(".//*[@class='node-name']")
    for name in names:
        name.text = ""
    assert named - ink() > 15 * len(names) > 300


def test_print_has_every_row_and_column_and_headings_on_each_sheet(visit, crowded):
    page = visit(crowded)
    page.type("#search", "37")
    expected = page.evaluate("tableEdges().length")
    printed = page.call("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)["data"]
    sheets = [
        own.extract_text() for own in pypdf.PdfReader(io.BytesIO(base64.b64decode(printed))).pages
    ]
    sheets = [text for text in sheets if "1.2e-123" in text]
    assert len(sheets) > 1 and all("estimate z p-value q-value" in text for text in sheets)
    assert sum(text.count("1.2e-123 3.4e-121") for text in sheets) == expected


def test_the_keyboard_has_few_stops_and_a_visible_focus(visit, crowded):
    page = visit(crowded)
    page.each("#find", "e.focus()")
    page.press("Tab")
    assert page.each("#map:focus", "getComputedStyle(e).outlineStyle") == ["solid"]
    assert len(page.each("#panel button")) == 200
    assert sum(page.each("button", "e.tabIndex === 0")) < 35
    page.each("#save", "e.focus()")
    for key in ("Tab", "ArrowDown"):
        page.press(key)
    assert page.each("#panel button", "e.matches(':focus')").index(True) == 1
    page.press("Tab")
    assert page.each("#panel :focus") == []

    page.type("#search", "37")
    page.each("#more", "e.focus()")
    page.press("Enter")
    assert page.each("#more", "e.hidden") == [True]
    assert page.each("#edge-rows tr", "e.matches(':focus-within')").index(True) == 25


def test_on_a_phone_one_finger_scrolls_the_page_and_two_zoom(visit, browser, crowded, request):
    request.addfinalizer(lambda: browser.resize(1300, 900))
    browser.resize(390, 800)
    page = visit(crowded)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    heads = page.each("#base .head", "Math.max(e.getBBox().width, e.getBBox().height)")
    assert max(heads) <= max(page.each("#base [data-node]", "e.getBBox().width"))

    def places():
        return np.array(
            page.each("#base [data-node='0']", "[e.cx, e.cy, e.r].map((x) => x.baseVal.value)")
        )

    (x, y), before, top = page.centre("#map"), places(), page.evaluate("scrollY")
    page.swipe([(x, y)], [(0, -150)])
    assert page.evaluate("scrollY") > top + 100
    np.testing.assert_array_equal(places(), before)
    x, y = page.centre("#map")
    page.swipe([(x - 40, y), (x + 40, y)], [(-40, 0), (40, 0)])
    assert page.evaluate("camera.scale / home.scale") == pytest.approx(2, rel=0.05)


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
        assert (len(page.each("#base .lost")), value(page, "#q")) == (window == 2, "")
        assert len(page.each("#base .changed")) == (window > 1)
    page.click("#hubs .name")
    assert (value(page, "#window"), value(page, "#network")) == ("0", "0")
    page.click("[for=graph-transition]")
    page.choose("#q", "0.001")
    assert weights(page) == ["+0.60"]


def test_a_subjects_own_and_lost_edges_are_marked(visit, tmp_path):
    values = np.random.default_rng(0).standard_normal((6, 400, 3))
    values[:, 1:, 1] += 0.6 * values[:, :-1, 0]
    values[5, 1:, 2] -= 0.7 * values[5, :-1, 0]
    frames = [pd.DataFrame(own, columns=["x", "y", "z"]) for own in values]
    group = GroupJGSE().fit(dict(zip([*"abcde", SCRIPT], frames, strict=True)))
    unlinked = np.zeros((3, 3)), np.eye(3)
    group.subjects_["a"] = network_of(*unlinked, ["x", "y", "z"])
    write_report(group, tmp_path / "group.html")
    page = visit(tmp_path / "group.html")
    assert (len(page.each(LINKS)), page.each("#base .changed")) == (1, [])
    assert any(text.startswith("x → z") for text in page.each("#subjects tbody tr", "e.innerText"))
    page.click("#subjects li:first-child button")
    assert len(page.each(LINKS)) == len(page.each("#base .lost .changed")) == 1
    assert "lost: in the shared network only" in page.text("#legend")
    assert page.download("#save", tmp_path / "saved").name == "Subject-a-transition.svg"
    page.click("#subjects li:last-child button")
    assert page.each("#network :checked") == [f"Subject {SCRIPT}"]
    assert len(page.each(LINKS)) == 2
    assert len(page.each("#base .negative .changed")) == 1
    assert len(rows(page)) == len(group.subjects_[SCRIPT].edges())

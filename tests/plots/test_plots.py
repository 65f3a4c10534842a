"""The plots show what was fitted."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_pages import WINDOWS, large_network
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from torchjgse import JGSE, analysis, plots, simulate
from torchjgse.plots import connectedness, excerpt, positions

GRAPHS = ["joint", "transition", "dependence"]
NAMES = ["cause", "effect", r"$\notmath{$"]


@pytest.fixture(scope="module")
def series():
    values = np.random.default_rng(0).standard_normal((300, 3))
    values[1:, 1] -= 0.9 * values[:-1, 0]
    return pd.DataFrame(values, columns=NAMES)


@pytest.fixture(scope="module")
def small(series):
    return JGSE().fit(series)


@pytest.fixture(scope="module")
def blocks():
    data = simulate([12] * 4, 400, shuffle=True).series
    return JGSE(lambda_b=0.15, lambda_omega=0.15, sparse_output=True).fit(data)


@pytest.fixture
def ax():
    """An axis that must render without a warning when the test is over."""
    figure = Figure((7, 7), dpi=40)
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def part(ax, name):
    return next(collection for collection in ax.collections if collection.get_gid() == name)


def centres(ax):
    return np.array(
        [path.get_extents().get_points().mean(0) for path in part(ax, "nodes").get_paths()]
    )


def test_the_arrow_points_at_the_driven_node_and_is_dashed_if_negative(small, ax):
    assert plots.plot_graph(small, "transition", ax=ax) is ax
    (head,) = part(ax, "heads").get_paths()
    distances = ((plots.layout(small) - head.vertices[0]) ** 2).sum(axis=1)
    assert distances.idxmin() == "effect"
    assert part(ax, "edges").get_linestyles()[0][1] is not None
    assert {text.get_text() for text in ax.texts} == set(NAMES)


@pytest.mark.parametrize("graph", GRAPHS)
def test_graphs_share_a_layout_and_show_degree_and_community(graph, blocks, ax):
    plots.plot_graph(blocks, graph, ax=ax)
    np.testing.assert_allclose(centres(ax), plots.layout(blocks), atol=1e-6)
    network, nodes = blocks.to_networkx(graph), part(ax, "nodes")
    assert len(part(ax, "edges").get_paths()) == network.number_of_edges()
    degrees = [len(set(network.to_undirected()[node]) - {node}) for node in network]
    areas = [path.get_extents().width ** 2 for path in nodes.get_paths()]
    assert np.corrcoef(degrees, areas)[0, 1] > 0.999
    pairs = set(zip(blocks.communities_, map(tuple, nodes.get_facecolors()), strict=True))
    assert len(pairs) == len(set(blocks.communities_))


def test_layout_is_seeded_keeps_nodes_apart_and_communities_together(blocks):
    positions = plots.layout(blocks)
    assert not positions.equals(plots.layout(blocks, seed=1))
    distances, together = pdist(positions), pdist(blocks.communities_[:, None]) == 0
    assert distances.min() > 1.3
    assert distances[together].mean() < distances[~together].mean() / 2


def test_own_positions_choose_the_nodes(small, ax):
    positions = pd.DataFrame({"x": [0, 500], "y": [0, 100]}, ["effect", "cause"])
    plots.plot_graph(small, positions=positions, ax=ax)
    np.testing.assert_allclose(centres(ax), positions, atol=1e-6)
    with pytest.raises(ValueError, match="'other'"):
        plots.plot_graph(small, positions=positions.rename({"cause": "other"}), ax=ax)


def test_a_capped_plot_says_so(blocks, ax, monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_NODES", 20)
    plots.plot_graph(blocks, max_edges=5, ax=ax)
    assert "20 of 48 nodes, the strongest 5 of" in ax.get_title()
    assert (len(centres(ax)), len(part(ax, "edges").get_paths())) == (20, 5)
    assert "20 of 48 nodes" in plots.plot_matrix(blocks, ax=Figure().subplots()).get_title()


@pytest.mark.parametrize("plot", [plots.plot_graph, plots.plot_matrix])
@pytest.mark.parametrize("p", [1, 20])
def test_a_network_without_edges_is_drawn(plot, p, ax):
    fit = JGSE(lambda_b=9, lambda_omega=9).fit(np.random.default_rng(0).standard_normal((60, p)))
    assert plot(fit, "transition", ax=ax) is ax


def test_in_the_matrix_a_row_drives_a_column(small, ax):
    plots.plot_matrix(small, "transition", ax=ax)
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    ((row, column),) = np.argwhere(ax.images[0].get_array().filled(0) < 0)
    assert (names[row], names[column]) == ("cause", "effect")


def test_the_matrix_is_ordered_by_community(blocks, ax):
    plots.plot_matrix(blocks, ax=ax)
    order = [int(tick.get_text()) for tick in ax.get_yticklabels()]
    assert np.count_nonzero(np.diff(blocks.communities_[order])) == blocks.communities_.max()
    expected = blocks.jag_.toarray()[order][:, order]
    np.testing.assert_array_equal(ax.images[0].get_array().filled(0), expected)


def test_tuning_shows_one_criterion(series, blocks, ax):
    small = JGSE(penalty="l1").fit(series)
    plots.plot_tuning(small, ax=ax)
    *candidates, chosen = (collection.get_offsets() for collection in ax.collections)
    table = small.selection_
    assert sum(map(len, candidates)) == (table["criterion"] == small.criterion_).sum() > 1
    assert chosen[0, 0] == table.loc[table["chosen"], "df"].item()
    with pytest.raises(ValueError, match="Nothing was tuned"):
        plots.plot_tuning(blocks)


@pytest.mark.parametrize("node", NAMES[1:])
def test_forecast_continues_the_series(node, small, series, ax):
    plots.plot_forecast(small, series[NAMES[::-1]], 4, node=node, history=9, ax=ax)
    expected = analysis.forecast_intervals(small, series, 4)
    past, future = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(past, series[node][-9:])
    np.testing.assert_allclose(future[1:], expected.mean[node])
    assert np.isin(expected.upper[node], ax.collections[0].get_paths()[0].vertices).all()


def test_a_huge_layout_keeps_nodes_apart_and_neighbours_near(monkeypatch):
    monkeypatch.setattr(positions, "_MOST_PACKED", 6)
    network = large_network([300] + [40] * 20)
    places = positions.place_nodes(network, np.arange(network.p))
    assert pdist(places).min() > 1.3
    members = np.flatnonzero(network.communities == 0)
    links = network.jag[members][:, members].tocoo()
    lengths = np.linalg.norm(places[members][links.row] - places[members][links.col], axis=1)
    assert lengths.mean() < 0.7 * pdist(places[members]).mean()


def test_total_connectedness_has_a_point_for_each_window(ax):
    assert plots.plot_connectedness(WINDOWS, horizon=3, ax=ax) is ax
    times, totals = ax.lines[0].get_data()
    assert list(pd.DatetimeIndex(times)) == list(WINDOWS)
    assert list(totals) == [analysis.connectedness(own, 3).total for own in WINDOWS.values()]


@pytest.mark.parametrize("measure", ["net", "to_others", "from_others"])
def test_connectedness_by_node_names_its_lines(measure, ax):
    names = [*"uv", "_w", NAMES[2], *"yz"]
    windows = {n: replace(own, names=names) for n, own in enumerate(WINDOWS.values())}
    plots.plot_connectedness(windows, measure, nodes=names[2:4], ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names[2:4]
    expected = [getattr(analysis.connectedness(own), measure)["_w"] for own in windows.values()]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    with pytest.raises(ValueError, match="'other'"):
        plots.plot_connectedness(windows, measure, nodes=["other"], ax=ax)


def test_connectedness_of_many_nodes_is_a_heat_map_of_the_largest(blocks, ax, monkeypatch):
    monkeypatch.setattr(connectedness, "_MOST_ROWS", 10)
    plots.plot_connectedness(dict.fromkeys("ab", blocks.network_), "net", ax=ax)
    net = analysis.connectedness(blocks).net
    rows = [int(tick.get_text()) for tick in ax.get_yticklabels()]
    assert set(rows) == set(net.abs().nlargest(10).index) and "10 of 48" in ax.get_title()
    np.testing.assert_allclose(ax.collections[0].get_array()[:, 1], net[rows])


def test_the_heat_map_of_a_single_window_is_not_blank(blocks, ax):
    plots.plot_connectedness({pd.Timestamp("2020-05-01"): blocks.network_}, "to_others", ax=ax)
    assert np.ptp(ax.collections[0].get_coordinates()[..., 0]) > 0
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2020-05-01"]

"""The report's plots, as images that live within the page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from torchjgse import plots  # First, as it explains a missing matplotlib.

# isort: split
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchjgse.analysis import rolling_connectedness
from torchjgse.graphs import GRAPHS
from torchjgse.network import Network, Provenance
from torchjgse.plots.connectedness import draw_measure
from torchjgse.plots.style import MOST_LINES, draw_lines, time_axis
from torchjgse.report.effects import MOST_TERMS, most_moved, seasons

HORIZON = 10
"""Of the connectedness, in steps: the default of `analysis.connectedness`."""

# Text stays text, so that the browser's fonts supply the scripts that matplotlib's lack.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "torchjgse"}


class Picture(NamedTuple):
    """An image's address, and its title for those who cannot see it."""

    source: str
    title: str


def draw_pictures(
    network: Network, windows: Mapping[Any, Network] | None
) -> dict[str, list[Picture]]:
    """Return the pictures of the page's parts, by the name of the part."""
    side = 5.5 if network.p <= 60 else 9.5
    matrix, tuning = partial(plots.plot_matrix, network), partial(plots.plot_tuning, network)
    criteria = (network.provenance or Provenance()).selection_table()["criterion"].unique()
    return {
        "matrices": [_render(matrix, name, (side, side - 0.8)) for name in GRAPHS],
        "tuning": [_render(tuning, name, (5.5, 4)) for name in criteria if name != "evidence"],
        "connectedness": _connectedness(windows) if windows else [],
        "factors": [] if (paths := network.factor_paths) is None else _factors(paths),
        "seasons": [
            _render(partial(_draw_season, network), period, (6.2, 3.4))
            for period in seasons(network)
        ],
    }


def _connectedness(windows: Mapping[Any, Network]) -> list[Picture]:
    plot = partial(draw_measure, rolling_connectedness(windows, HORIZON))
    nodes = next(iter(windows.values())).p
    return [_render(plot, "total", (11, 3)), _render(plot, "net", (11, min(3 + nodes / 10, 7)))]


def _factors(paths: pd.DataFrame) -> list[Picture]:
    return [_render(_draw_path, paths[name], (9.5, 3.4)) for name in paths.columns[:MOST_TERMS]]


def _draw_path(path: pd.Series, ax: Axes) -> Axes:
    times = time_axis(ax, path.index)
    if times is None:  # Several runs, which are drawn one after the other.
        times = pd.RangeIndex(len(path))
        ax.set_xlabel("row")
    draw_lines(ax, times, path.to_frame(), legend=False)
    ax.set_title(f"The path of {path.name}")
    return ax


def _draw_season(network: Network, period: float, ax: Axes) -> Axes:
    largest = most_moved(seasons(network)[period].T, network, MOST_LINES)
    profiles = largest.rename(network.node_names.__getitem__).T
    draw_lines(ax, profiles.index, profiles)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="phase", ylabel="standard deviations", title=f"The season of period {period:g}")
    return ax


def _render(plot: Callable[..., Axes], subject: Any, size: tuple[float, float]) -> Picture:
    image = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        title = plot(subject, ax=figure.subplots()).get_title()
        figure.savefig(image, format="svg", bbox_inches="tight", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(source, title.replace("\n", ": "))

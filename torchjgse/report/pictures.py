"""The report's plots, as images that live within the page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from torchjgse import plots  # First, as it explains a missing matplotlib.

# isort: split
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchjgse.graphs import GRAPHS
from torchjgse.network import Network, Provenance
from torchjgse.plots.connectedness import draw_measure, measure_windows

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
    """Return the pictures of the "matrices", of the "tuning" and of the "connectedness"."""
    side = 5.5 if network.p <= 60 else 9.5
    matrix, tuning = partial(plots.plot_matrix, network), partial(plots.plot_tuning, network)
    criteria = (network.provenance or Provenance()).selection_table()["criterion"].unique()
    return {
        "matrices": [_render(matrix, name, (side, side - 0.8)) for name in GRAPHS],
        "tuning": [_render(tuning, name, (5.5, 4)) for name in criteria],
        "connectedness": _connectedness(windows) if windows else [],
    }


def _connectedness(windows: Mapping[Any, Network]) -> list[Picture]:
    plot = partial(draw_measure, measure_windows(windows, HORIZON))
    nodes = next(iter(windows.values())).p
    return [_render(plot, "total", (11, 3)), _render(plot, "net", (11, min(3 + nodes / 10, 7)))]


def _render(plot: Callable[..., Axes], subject: str, size: tuple[float, float]) -> Picture:
    image = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        title = plot(subject, ax=figure.subplots()).get_title()
        figure.savefig(image, format="svg", bbox_inches="tight", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(source, title.replace("\n", ": "))

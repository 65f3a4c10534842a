"""Pictures of a fitted `JGSE`. Each takes ``ax=None``, and returns the axis that it drew on."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots and reports need matplotlib; install it with: pip install 'torchjgse[plot]'"
    ) from error

from torchjgse.plots.connectedness import plot_connectedness
from torchjgse.plots.curves import plot_forecast, plot_tuning
from torchjgse.plots.graph import plot_graph
from torchjgse.plots.matrix import plot_matrix
from torchjgse.plots.positions import layout
from torchjgse.plots.responses import plot_responses

__all__ = [
    "layout",
    "plot_connectedness",
    "plot_forecast",
    "plot_graph",
    "plot_matrix",
    "plot_responses",
    "plot_tuning",
]

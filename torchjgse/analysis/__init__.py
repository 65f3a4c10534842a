"""Answers from a network. Results carry the node names, and a source drives a target.

Those that need no refit take a `Network`, a fitted `JGSE` or a module.
"""

from torchjgse.analysis.bootstrap import Bands, bootstrap
from torchjgse.analysis.intervals import ForecastIntervals, forecast_intervals
from torchjgse.analysis.responses import impulse_responses
from torchjgse.analysis.rolling import RollingEvaluation, rolling_evaluation
from torchjgse.analysis.spillovers import (
    Connectedness,
    connectedness,
    spectral_connectedness,
    variance_decomposition,
)
from torchjgse.analysis.stability import EdgeStability, edge_stability
from torchjgse.analysis.structure import hubs, partial_correlations
from torchjgse.analysis.windows import RollingConnectedness, rolling_connectedness, rolling_networks
from torchjgse.groups.comparison import GroupComparison, compare_groups
from torchjgse.inference.diagnostics import diagnostics
from torchjgse.inference.edges import edge_tests
from torchjgse.inference.granger import granger
from torchjgse.inference.monitoring import Monitor, monitor

__all__ = [
    "Bands",
    "Connectedness",
    "EdgeStability",
    "ForecastIntervals",
    "GroupComparison",
    "Monitor",
    "RollingConnectedness",
    "RollingEvaluation",
    "bootstrap",
    "compare_groups",
    "connectedness",
    "diagnostics",
    "edge_stability",
    "edge_tests",
    "forecast_intervals",
    "granger",
    "hubs",
    "impulse_responses",
    "monitor",
    "partial_correlations",
    "rolling_connectedness",
    "rolling_evaluation",
    "rolling_networks",
    "spectral_connectedness",
    "variance_decomposition",
]

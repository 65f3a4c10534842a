"""Answers from a fitted `JGSE`. Results carry the node names, and a source drives a target."""

from torchjgse.analysis.intervals import ForecastIntervals, forecast_intervals
from torchjgse.analysis.structure import hubs, partial_correlations

__all__ = ["ForecastIntervals", "forecast_intervals", "hubs", "partial_correlations"]

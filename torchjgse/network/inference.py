"""What a network makes of series that have gaps, or that it was adjusted for."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from torchjgse.adjust import loop
from torchjgse.adjust.completion import MOST_EXACT, Completion
from torchjgse.adjust.equation import Adjustment, Equation
from torchjgse.adjust.filling import bridge_for, worth_filling
from torchjgse.adjust.grid import Grid, Timeline
from torchjgse.adjust.tails import Distances
from torchjgse.data.inputs import line_up
from torchjgse.data.panel import Panel
from torchjgse.data.sample import Sample
from torchjgse.io.checks import complete_pairs
from torchjgse.linalg.spectra import log_determinant
from torchjgse.memory import CHUNK_ELEMENTS
from torchjgse.network.parameters import Parameters

_MOST_DRAWN_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 2**24, 8, 200
"""How many draws stand in for a covariance that is too large to factorise."""


class Filled(NamedTuple):
    """Series with each missing cell at its expected value, and the deviation of each cell's error.

    Both have the form of the series: an array or a DataFrame, or a list with one for each run.
    """

    values: Any
    deviations: Any


def sample_of(network: Parameters, series: Any, inputs: Any, steps: int = 0) -> Sample:
    """Return new series as a sample on the network's scale, with the nodes in its order."""
    runs = network.runs(series)
    given = line_up(inputs, series, runs, steps)
    return Sample.on_scale(runs, given, network.scaler, network.lags)


def equation_for(network: Parameters, sample: Sample) -> Equation:
    """Return the whole model. A plain network takes its prior for a first row from the series."""
    scaled, adjustment = network.standardized, network.adjustment
    if adjustment is None:
        values = pd.DataFrame(
            sample.scaler.standardize(sample.series[-CHUNK_ELEMENTS // network.p - 1 :])
        )
        spread = np.fmax(values.std().to_numpy(), scaled.Omega.diagonal() ** -0.5)
        adjustment = Adjustment.none(values.mean().fillna(0).to_numpy(), spread, network.lags)
    return Equation(scaled.B, scaled.Omega, scaled.intercept, adjustment)


def grid_of(sample: Sample, equation: Equation, bridge: float | None) -> Grid:
    """Lay a sample out on the equation's clock."""
    large = sample.series.size > CHUNK_ELEMENTS
    values = sample.standardized(torch.float32 if large else torch.float64)
    return Grid.lay(values, sample.labels, _timeline(sample, equation), sample.lags, bridge)


def _timeline(sample: Sample, equation: Equation) -> Timeline:
    return Timeline.of(sample, equation.adjustment.terms.clock, equation.adjustment.inputs)


def with_spread(grid: Grid, equation: Equation) -> Completion:
    """Return the completion, ready to give the covariance of its unknowns."""
    completion = Completion.of(grid, equation)
    count, cells = completion.unknowns.count, completion.solution.numel()
    if count <= MOST_EXACT and count * cells <= 2 * _MOST_DRAWN_CELLS:
        return completion
    return completion.drawn(int(np.clip(_MOST_DRAWN_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)))


def panel(network: Parameters, series: Any, inputs: Any, device: torch.device) -> Panel:
    """See `Network.panel`."""
    sample = replace(sample_of(network, series, inputs), device=device)
    plain = network.adjustment is None and sample.inputs is None
    if plain and sample.n == sample.possible:
        return sample.panel()
    equation, bridge = equation_for(network, sample), bridge_for(network.incomplete)
    if not worth_filling(sample, _timeline(sample, equation), bridge):
        if plain:
            return sample.panel()
        bridge = None
    grid = grid_of(sample, equation, bridge)
    if not len(grid.rows):
        return replace(sample, series=sample.series[:0]).panel()
    return Completion.of(grid, equation, loop.draws_for(grid)).panel()


def fill(network: Parameters, series: Any, inputs: Any) -> Filled:
    """See `Network.fill`."""
    sample = sample_of(network, series, inputs)
    equation, scaler, p = equation_for(network, sample), network.scaler, network.p
    grid = grid_of(sample, equation, np.inf)
    # Empty rows at the ends of a run are filled too, as far as their inputs are known.
    usable = (grid.timeline.runs >= 0) & ~np.isnan(grid.timeline.inputs).any(1)
    grid = grid.with_stretches(usable)
    if len(grid.ages) <= network.lags:
        raise ValueError(f"Filling in needs at least {network.lags + 1} rows.")
    completion = with_spread(grid, equation)
    length = len(grid.ages)
    means = completion.solution[:p, 0, :length].T.double().numpy()
    deviations = completion.variances()[:p, :length].T.double().sqrt().numpy()
    missing, unreached = np.isnan(sample.series), np.where(usable, 0, np.nan)[:, None]
    means = scaler.restore(scaler.center + scaler.scale * means) + unreached
    tables = (
        np.where(missing, means, sample.series),
        missing * scaler.scale * deviations + unreached,
    )
    return Filled(*(_in_form(table, series, sample, network) for table in tables))


def residuals(network: Parameters, series: Any, inputs: Any) -> Any:
    """See `Network.residuals`."""
    sample = sample_of(network, series, inputs)
    return _in_form(_noise(network, sample) * network.scaler.scale, series, sample, network)


def score_samples(network: Parameters, series: Any, inputs: Any) -> Any:
    """See `Network.score_samples`."""
    sample, Omega = sample_of(network, series, inputs), network.standardized.Omega
    noise, degrees = _noise(network, sample), network.degrees_of_freedom
    squares = np.where(np.isnan(noise).any(1), np.nan, (noise @ Omega * noise).sum(1))
    if np.isfinite(degrees):
        squares = Distances(squares, np.full(len(squares), network.p)).deviance(degrees)
    scores = (log_determinant(Omega) - squares) / 2 - np.log(network.scaler.scale).sum()
    return _in_form(scores, series, sample, network)


def _noise(network: Parameters, sample: Sample) -> np.ndarray:
    """Return the standardised residual of each row of the sample."""
    equation, lags = equation_for(network, sample), network.lags
    grid = grid_of(sample, equation, bridge_for(network.incomplete))
    noise = np.full(sample.series.shape, np.nan)
    if len(grid.rows):
        completion = Completion.of(grid, equation)
        found = completion.unknowns.noise(completion.mean)[: network.p, 0].T.double().numpy()
        noise[grid.rows] = found[grid.rows - lags]
    return np.where(np.isnan(sample.series), np.nan, noise)


def level_of(network: Parameters, series: Any, inputs: Any) -> np.ndarray:
    """Return the standardised level of one subject, all of whose runs are ``series``."""
    sample = sample_of(network, series, inputs)
    sample = replace(sample, given=replace(sample.given, subjects=[0] * len(sample.given.values)))
    equation = equation_for(network, sample)
    grid = grid_of(sample, equation, bridge_for(network.incomplete))
    if len(grid.ages) <= network.lags:
        grid = grid.padded(network.lags + 1)
    return Completion.of(grid, equation).solution[: network.p, 0, -1].double().numpy()


def _in_form(table: np.ndarray, series: Any, sample: Sample, network: Parameters) -> Any:
    runs, several = sample.given, isinstance(series, list | tuple) and np.ndim(series[0]) >= 2
    ends = np.cumsum([len(run) + 1 for run in runs.values])  # An empty row lies between two runs.
    parts: list[Any] = [
        table[end - 1 - len(run) : end - 1] for run, end in zip(runs.values, ends, strict=True)
    ]
    frames = series if several else [series]
    if isinstance(frames[0], pd.DataFrame):
        same = [len(frame) for frame in frames] == [len(part) for part in parts]
        indexes = runs.times or [frame.index if same else None for frame in frames] * len(parts)
        parts = [
            pd.DataFrame(part, index, network.node_names)
            if part.ndim > 1
            else pd.Series(part, index)
            for part, index in zip(parts, indexes, strict=False)
        ]
    return parts if several or len(parts) > 1 else parts[0]


def has_partial_rows(sample: Sample) -> bool:
    """Return whether some row has both missing and known cells."""
    empty = np.where(np.isnan(sample.series).all(1, keepdims=True), np.nan, 0.0)
    return len(complete_pairs(empty, sample.lags)) > sample.n

"""Run a network forward from a series, and score it on one."""

from typing import Any, NamedTuple

import numpy as np
import torch

from torchjgse.adjust.completion import Completion
from torchjgse.adjust.equation import Equation
from torchjgse.data.inputs import line_up
from torchjgse.data.layout import Layout, lagged_pairs
from torchjgse.data.sample import Sample, take
from torchjgse.exceptions import DataWarning, quote_names, warn
from torchjgse.io.checks import are_windows, complete_pairs
from torchjgse.linalg import spectra
from torchjgse.memory import chunks, require_memory
from torchjgse.network import inference
from torchjgse.network.parameters import Parameters
from torchjgse.options import check_steps

_MEMORY = 60
"""Rows further back than this, and the lags, say next to nothing about the present."""

_PROBES = 32


class Outlook(NamedTuple):
    """The next rows, ``(steps, nodes)``, in the user's units before any robust map is undone.

    ``variance`` is what stems from not knowing the present. Future noise comes on top of it.
    """

    mean: np.ndarray
    variance: np.ndarray


def outlook(network: Parameters, series: Any, steps: int, inputs: Any, spread: bool) -> Outlook:
    """Return the expected rows after the last run of ``series``; their variance only if asked."""
    check_steps("steps", steps)
    require_memory(32 * steps * network.p, f"A forecast of {steps:,} steps", "take fewer.")
    sample = _recent(network, series, inputs, steps)
    history = sample.series[-network.lags :]
    if (rows := len(sample.given.values[-1])) < network.lags:
        raise ValueError(f"A forecast needs at least {network.lags} rows, got {rows}.")
    if (missing := np.isnan(history).any(0)).any():
        _report_gaps(network, missing, bool(np.isnan(sample.series).all()))
    elif network.adjustment is None and sample.inputs is None:
        layout, A = network.standardized.layout, network.B.T
        state, path = layout.state(network.scaler.tame(history)), []
        for _ in range(steps):
            path.append(A @ state + network.intercept)
            state = layout.advance(state, path[-1])
        return Outlook(np.array(path), np.zeros((steps, network.p)))
    mean, variance = _from_unknowns(inference.equation_for(network, sample), sample, steps, spread)
    return Outlook(
        network.scaler.center + network.scaler.scale * mean, variance * network.scaler.scale**2
    )


def score(network: Parameters, series: Any, inputs: Any) -> float:
    """Return the mean log-likelihood of a row given the rows before it, less its constant."""
    sample, lags = inference.sample_of(network, series, inputs), network.lags
    partial = network.incomplete != "drop" and inference.has_partial_rows(sample)
    if not (sample.n or partial):
        raise ValueError(f"Scoring needs at least {lags + 1} complete rows in a row.")
    model, log_scale = network.standardized, np.log(network.scaler.scale)
    logdet = spectra.log_determinant(model.Omega)
    if partial or network.adjustment is not None or sample.inputs is not None:
        equation = inference.equation_for(network, sample)
        grid = inference.grid_of(sample, equation, 0 if partial else None)
        seen = (~grid.values[:, grid.rows].isnan()).sum(1).numpy()
        deviance = Completion.of(grid, equation).deviance(logdet, _PROBES)
        return -float(deviance / 2 + seen @ log_scale) * network.p / int(seen.sum())
    squares = 0.0
    for chunk in chunks(sample.series, overlap=lags):
        rows = network.scaler.standardize(np.asarray(chunk))
        X, Y = (part.numpy() for part in lagged_pairs(torch.from_numpy(rows), lags))
        complete = complete_pairs(rows, lags) - lags
        residuals = Y[complete] - X[complete] @ model.B - model.intercept
        squares += float((residuals @ model.Omega * residuals).sum())
    return -((squares / sample.n - logdet) / 2 + float(log_scale.sum()))


def _recent(network: Parameters, series: Any, inputs: Any, steps: int) -> Sample:
    """Return the last run, and where levels are unknown the other runs of its subject."""
    runs = network.runs(series)
    if are_windows(runs.values):
        warn(
            "The runs overlap like windows, and only the last is forecast. To forecast each, stack "
            "them and call fit.model_.forecast(windows, steps).",
            DataWarning,
        )
    given, last = line_up(inputs, series, runs, steps), len(runs.values) - 1
    kept = [last]
    if network.adjust and network.adjust.levels and runs.subjects is not None:
        kept = [run for run, subject in enumerate(runs.subjects) if subject == runs.subjects[last]]
    given = given and given._replace(runs=[given.runs[run] for run in kept])
    return Sample.on_scale(take(runs, kept), given, network.scaler, network.lags)


def _report_gaps(network: Parameters, missing: np.ndarray, empty: bool) -> None:
    culprits = quote_names(np.array(network.node_names)[missing])
    gaps = f"Columns {culprits} are missing in the last {network.lags} row(s)"
    if network.incomplete == "drop" or empty:
        raise ValueError(f"{gaps}; fill them in, or end the series at a complete row.")
    warn(f"{gaps}, so the forecast starts from what the network expects them to be.", DataWarning)


def _from_unknowns(
    equation: Equation, sample: Sample, steps: int, spread: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Infer the present state, and carry its mean and its deviations forward."""
    own, (p, lags) = equation.adjustment, equation.layout
    ahead = own.inputs.standardize(sample.inputs, sample.given, steps).ahead
    grid = inference.grid_of(sample, equation, np.inf)
    if own.level_spread is None:
        grid = grid.last(_MEMORY + lags)
    timeline = grid.timeline
    grid = grid.with_stretches((timeline.runs >= 0) & ~np.isnan(timeline.inputs).any(1))
    if (grid.ages[-1:] < lags - 1).any():
        raise ValueError(f"A forecast needs the inputs of the last {lags} row(s) of the series.")
    grid = grid.padded(lags + 1)
    completion = inference.with_spread(grid, equation) if spread else Completion.of(grid, equation)
    layers = completion.solution[:, :1]
    layers = torch.cat([layers, completion.deviations], 1) if spread else layers
    states = completion.unknowns.state(layers)[..., -lags:].clone()
    states[:, :1] = completion.mean[..., -lags:]
    length = len(grid.ages)
    levels = layers[:p, :, -1] if layers.shape[-1] > length else torch.zeros(p, 1)

    ticks = timeline.ticks[-1] + np.arange(1 - lags, steps + 1)
    columns, coefficients = equation.offsets(ticks, np.vstack([timeline.inputs[-lags:], ahead]))
    layout, B = Layout(len(states), lags), equation.reduced()[0]
    state, means, variances = layout.state(states.permute(1, 2, 0).double().numpy()), [], []
    for known in columns:
        newest = state @ B
        newest[0, :p] += known @ coefficients
        state, nodes = layout.advance(state, newest), newest[:, :p] + levels.T.numpy()
        means.append(nodes[0])
        variances.append(np.square(nodes[1:]).sum(0))
    return np.array(means), np.array(variances)

"""Run a network forward from a series, and score it on one."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from torchjgse.data.layout import lagged_pairs
from torchjgse.data.memory import require_memory
from torchjgse.data.sample import complete_pairs, join_runs
from torchjgse.data.series import chunks
from torchjgse.exceptions import quote_names
from torchjgse.network import algebra
from torchjgse.options import check_steps

if TYPE_CHECKING:
    from torchjgse.network.network import Network


class Outlook(NamedTuple):
    """The next rows, ``(steps, nodes)``, in the user's units before any robust map is undone.

    ``variance`` is what stems from not knowing the present. Future noise comes on top of it.
    """

    mean: np.ndarray
    variance: np.ndarray


def outlook(network: "Network", series: Any, steps: int) -> Outlook:
    """Return the expected rows after the last run of ``series``."""
    history = np.asarray(network.runs(series).values[-1][-network.lags :])
    check_steps("steps", steps)
    require_memory(32 * steps * network.p, f"A forecast of {steps:,} steps", "take fewer.")
    if len(history) < network.lags:
        raise ValueError(f"A forecast needs at least {network.lags} rows, got {len(history)}.")
    if (missing := np.isnan(history).any(0)).any():
        culprits = quote_names(np.array(network.node_names)[missing])
        raise ValueError(
            f"Columns {culprits} are missing in the last "
            f"{network.lags} row(s); fill them in, or end the series at a complete row."
        )
    layout, A = network.standardized.layout, network.B.T
    state, path = layout.state(network.scaler.tame(history)), []
    for _ in range(steps):
        path.append(A @ state + network.intercept)
        state = layout.advance(state, path[-1])
    return Outlook(np.array(path), np.zeros((steps, network.p)))


def score(network: "Network", series: Any) -> float:
    """Return the mean log-likelihood of one-step forecasts, less its constant."""
    values, lags = join_runs(network.runs(series).values), network.lags
    if not (count := len(complete_pairs(values, lags))):
        raise ValueError(f"Scoring needs at least {lags + 1} complete rows in a row.")
    model, squares = network.standardized, 0.0
    for chunk in chunks(values, overlap=lags):
        rows = network.scaler.standardize(np.asarray(chunk))
        X, Y = (part.numpy() for part in lagged_pairs(torch.from_numpy(rows), lags))
        complete = complete_pairs(rows, lags) - lags
        residuals = Y[complete] - X[complete] @ model.B - model.intercept
        squares += float((residuals @ model.Omega * residuals).sum())
    loss = (squares / count - algebra.log_determinant(model)) / 2
    return -(loss + float(np.log(network.scaler.scale).sum()))

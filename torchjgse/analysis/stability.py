"""How firmly the data support each edge, from fits to random halves of the series."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
import torch

from torchjgse import graphs
from torchjgse.analysis.refitting import Resampler, attempt_all, percentiles, require_convergence
from torchjgse.estimator import JGSE
from torchjgse.exceptions import recording
from torchjgse.fit.driver import estimate
from torchjgse.fit.solving import without_shrinkage
from torchjgse.memory import CHUNK_ELEMENTS
from torchjgse.options import check_choice, check_level
from torchjgse.penalty_names import family

_NOISE_GROWTH = math.sqrt(2)
"""Half the pairs are this much noisier. Penalties that did not follow would let in false edges."""


@dataclass(frozen=True, eq=False)
class EdgeStability:
    """Selection frequencies and intervals.

    Attributes
    ----------
    edges : DataFrame
        A row for each edge of the fit or of any resample, the most frequent first. ``source``,
        ``target``, ``graph``, ``lag`` and ``weight`` are as in `JGSE.edges`, with weight 0 where
        the fit has no such edge. ``frequency`` is the share of resamples that select it. ``lower``
        and ``upper`` bound its true weight; they are free of shrinkage, so ``weight`` may lie
        nearer to zero than both.
    resamples : int
        How many resamples succeeded. Only they count in ``edges``.
    failures : list of str
        Why each of the others failed.
    block_length : int
    """

    edges: pd.DataFrame = field(repr=False)
    resamples: int
    failures: list[str]
    block_length: int


class _Weights(NamedTuple):
    """A network's edges: their flat positions in B stacked on Omega, and their weights."""

    positions: np.ndarray
    values: np.ndarray


def edge_stability(
    fit: JGSE,
    series: Any,
    *,
    inputs: Any = None,
    resamples: int = 100,
    level: float = 0.95,
    block_length: int | None = None,
    retune: bool = False,
    random_state: int = 0,
    progress: bool = False,
) -> EdgeStability:
    """Refit on random halves of ``series``, and report how often and how strongly edges appear.

    The lagged pairs are cut into blocks, and each resample draws half of those without
    replacement. No pair crosses a gap or a run. The edges that a resample selects are estimated
    again without penalty, and the intervals are percentiles of these estimates, with 0 for an edge
    that is not selected. Missing cells, factors, levels and the weights of heavy tails are
    estimated once, from all the rows.

    Parameters
    ----------
    fit : JGSE
    series : array, tensor, DataFrame, or a list of them
        The series that were fitted.
    inputs : table, optional
        Those that were fitted with them.
    resamples : int
    level : float
        Of each interval. It takes ``2 / (1 - level) - 1`` resamples to reach it: 39 for 0.95.
    block_length : int, optional
        The number of consecutive pairs in a block. By default the cube root of all the pairs.
    retune : bool
        Make the fit's automatic choices anew in every resample, except for the lags. Otherwise
        they are kept, with the penalties raised by ``sqrt(2)`` to suit half the data.
    random_state : int
        The answer depends on it alone, and not on the number of threads.
    progress : bool

    Returns
    -------
    EdgeStability

    References
    ----------
    Meinshausen and Buhlmann (2010), Stability selection, Journal of the Royal Statistical Society B
    72.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> stability = analysis.edge_stability(JGSE().fit(series), series, resamples=4)
    >>> float(stability.edges["frequency"].max())
    1.0
    """
    check_level(level)
    check_choice("retune", retune, (True, False))
    changes = partial(_options, retune=retune)
    resampler = Resampler.of(fit, series, inputs, resamples, block_length, random_state, changes)

    def resample(seed: np.random.SeedSequence) -> _Weights:
        task = resampler.task._replace(source=resampler.half(seed))
        with recording(silent=True), torch.no_grad():
            solution = estimate(task)
        require_convergence(solution.converged)
        unshrunk = without_shrinkage(solution.coefficients, task)
        return _weights(unshrunk.B, unshrunk.Omega)

    on_host = resampler.task.source.device.type == "cpu"
    draws, failures = attempt_all(resample, resampler.seeds, "resamples", progress, on_host)
    table = _edge_table(fit, draws, level)
    return EdgeStability(table, len(draws), failures, resampler.block_length)


def _options(fit: JGSE, retune: bool) -> dict[str, Any]:
    """Return the options in which a resample's fit differs."""
    options = {"lambda_b": fit.lambda_b, "lambda_omega": fit.lambda_omega}
    if not retune:
        options = {name: getattr(fit, f"{name}_") for name in (*options, "q", "strategy")}
        # The learned prior's own subnetworks are only the components of its graph.
        if family(fit.penalty_) not in ("learned", "average") or str(fit.subnetworks) != "auto":
            options["subnetworks"] = fit.blocks_
    for name in ("lambda_b", "lambda_omega"):
        if options[name] is not None:
            options[name] = _NOISE_GROWTH * torch.as_tensor(options[name], dtype=torch.float64)
    # A resample has no validation data.
    return options | {"criterion": "auto" if fit.criterion == "validation" else fit.criterion}


def _weights(B: scipy.sparse.csr_array, Omega: scipy.sparse.csr_array) -> _Weights:
    stacked = scipy.sparse.vstack([B, graphs.partial_correlations(Omega)], format="coo")
    return _Weights(np.ravel_multi_index(stacked.coords, stacked.shape), stacked.data)


def _edge_table(fit: JGSE, draws: list[_Weights], level: float) -> pd.DataFrame:
    network = fit.network_.standardized
    networks = [_weights(network.B, network.Omega), *draws]
    positions, rows = np.unique(
        np.concatenate([weights.positions for weights in networks]), return_inverse=True
    )
    columns = np.repeat(np.arange(len(networks)), [len(weights.values) for weights in networks])
    table = scipy.sparse.csr_array(
        (np.concatenate([weights.values for weights in networks]), (rows, columns)),
        shape=(len(positions), len(networks)),
    )
    drawn = table[:, 1:]
    lower, upper = _percentiles(drawn, level)
    names = pd.Index(fit.node_names_)
    layer, source, target = np.unravel_index(positions, (fit.lags_ + 1, len(names), len(names)))
    edges = {
        "source": names[source],
        "target": names[target],
        "graph": np.where(layer < fit.lags_, "transition", "dependence"),
        "lag": np.where(layer < fit.lags_, layer + 1, 0),
        "weight": table[:, [0]].toarray().ravel(),
        "frequency": (drawn != 0).sum(1) / len(draws),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(edges).sort_values(
        ["frequency", "weight"], key=abs, ascending=False, ignore_index=True
    )


def _percentiles(drawn: scipy.sparse.csr_array, level: float) -> np.ndarray:
    """Return the two bounds of each row, making only a slab of rows dense at a time."""
    edges, count = drawn.shape
    bounds, height = np.empty((2, edges)), max(1, CHUNK_ELEMENTS // count)
    for start in range(0, edges, height):
        slab = slice(start, start + height)
        bounds[:, slab] = percentiles(drawn[slab].toarray(), level)
    return bounds

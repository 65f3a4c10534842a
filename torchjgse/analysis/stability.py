"""How firmly the data support each edge, from fits to random halves of the series."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
import torch

from torchjgse import graphs
from torchjgse.analysis.refitting import ONE_OF_MANY, attempt_all, require_convergence
from torchjgse.data.sample import Sample
from torchjgse.estimator import JGSE
from torchjgse.exceptions import recording
from torchjgse.fit.configure import check_options, choose_penalty, fit_to, place
from torchjgse.fit.driver import estimate
from torchjgse.fit.solution import Task
from torchjgse.fit.solving import without_shrinkage
from torchjgse.fit.work import Work
from torchjgse.inference.resampling import choose_block_length, draw_half
from torchjgse.memory import CHUNK_ELEMENTS
from torchjgse.options import check_choice, check_count, check_level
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
    """
    if not isinstance(fit, JGSE):
        raise TypeError(f"fit must be a fitted JGSE, as it is refitted; got {type(fit).__name__}.")
    network = fit.network_
    check_count("resamples", resamples, 2)
    check_level(level)
    check_choice("retune", retune, (True, False))
    seeds = np.random.SeedSequence(check_count("random_state", random_state, 0)).spawn(resamples)
    settings = place(check_options(_options(fit, retune)), series)
    device = torch.device(settings.device or "cpu")
    # One scaling for all resamples keeps their weights comparable with the fit's.
    panel = network.panel(series, inputs=inputs, device=device)
    sample = Sample.on_scale(network.runs(series), None, network.scaler, network.lags)
    settings = fit_to(choose_penalty(settings, False), replace(sample, device=device))
    length = choose_block_length(block_length, len(panel.rows))

    def resample(seed: np.random.SeedSequence) -> _Weights:
        chosen = draw_half(len(panel.rows), length, np.random.default_rng(seed))
        half = panel.take(torch.from_numpy(chosen).to(device))
        with recording(silent=True), torch.no_grad():
            solution = estimate(task := Task(half, settings, Work()))
        require_convergence(solution.converged)
        unshrunk = without_shrinkage(solution.coefficients, task)
        return _weights(unshrunk.B, unshrunk.Omega)

    draws, failures = attempt_all(resample, seeds, "resamples", progress, device)
    return EdgeStability(_edge_table(fit, draws, level), len(draws), failures, length)


def _options(fit: JGSE, retune: bool) -> dict[str, Any]:
    options = fit.get_params() | ONE_OF_MANY | {"lags": fit.lags_}
    if options["criterion"] == "validation":  # A resample has none.
        options["criterion"] = "auto"
    if not retune:
        options |= {
            "q": fit.q_,
            "penalty": fit.penalty_,
            "lambda_b": fit.lambda_b_,
            "lambda_omega": fit.lambda_omega_,
            "strategy": fit.strategy_,
        }
        # The learned prior's own subnetworks are only the components of its graph.
        if family(fit.penalty_) not in ("learned", "average") or str(fit.subnetworks) != "auto":
            options["subnetworks"] = fit.blocks_
    for name in ("lambda_b", "lambda_omega"):
        if options[name] is not None:
            options[name] = _NOISE_GROWTH * torch.as_tensor(options[name], dtype=torch.float64)
    return options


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
        # NumPy's default positions would make 100 draws span 93% where 95% is asked for.
        bounds[:, slab] = np.quantile(
            drawn[slab].toarray(), [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull"
        )
    return bounds

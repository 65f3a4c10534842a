"""Fit many times over, in parallel, and outlive the fits that fail."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse
import torch
from tqdm.auto import tqdm

from torchjgse.data.blocks import members
from torchjgse.data.layout import lagged_nodes
from torchjgse.data.moments import Moments
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.network import Coefficients
from torchjgse.options import check_choice
from torchjgse.pipeline.assembly import entries, to_sparse
from torchjgse.solvers.joint import solve_joint
from torchjgse.solvers.threads import thread_map

Answer = TypeVar("Answer")

_NEGLIGIBLE = 1e-8
"""A penalty that shrinks nothing, but keeps a node that its past fixes exactly finite."""

_ONE_OF_MANY: dict[str, Any] = {
    "progress": False,
    "callback": None,
    "checkpoint": None,
    "distributed": False,
    "sparse_output": True,
}


def refit(options: dict[str, Any], series: np.ndarray, names: list[str] | None) -> JGSE:
    """Fit a new estimator, without its warnings. Raise ``ValueError`` if it does not converge."""
    table = series if names is None else pd.DataFrame(series, columns=names, copy=False)
    with recording(silent=True):
        fit = JGSE(**options | _ONE_OF_MANY).fit(table)
    if not fit.converged_:
        raise ValueError("The fit did not converge; raise max_iter, tol or the penalties.")
    return fit


def without_shrinkage(
    network: Coefficients, series: np.ndarray
) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """Return the most likely B and Omega that have the edges of ``network`` and no others."""
    p, lags, transitions, precisions = len(network.blocks), network.lags, [], []
    for nodes in members(network.blocks):
        block, columns = network.select(nodes), torch.from_numpy(nodes)[None]
        B, Omega = (torch.from_numpy(matrix.toarray()) for matrix in (block.B, block.Omega))
        lambda_b, lambda_omega = (
            torch.full_like(matrix, _NEGLIGIBLE).where(matrix != 0, torch.inf)
            for matrix in (B, Omega)
        )
        moments = Moments.from_series(series[:, nodes], lags)
        result = solve_joint(moments, lambda_b, lambda_omega, (B, Omega, None))
        if not result.converged:
            raise ValueError(
                "There are too few rows to estimate the selected edges without a penalty; "
                "fit with larger penalties."
            )
        transitions.append(entries(result.B[None], lagged_nodes(columns, p, lags), columns))
        precisions.append(entries(result.precision[None], columns, columns))
    return to_sparse(transitions, network.B.shape), to_sparse(precisions, network.Omega.shape)


def attempt_all(
    function: Callable[[Any], Answer],
    items: Sequence[Any],
    noun: str,
    progress: bool,
    device: Any = None,
) -> tuple[list[Answer], list[str]]:
    """Return the answers of the calls that succeed, in order, and why each of the others failed.

    Off the CPU they run one at a time: threads would only compete for the ``device``'s memory.
    """
    check_choice("progress", progress, (True, False))

    def attempt(item: Any) -> Answer | ValueError:
        try:
            return function(item)
        except ValueError as error:
            # A fresh error has no traceback, which would keep the failed fit's arrays alive.
            return ValueError(str(error))
        finally:
            bar.update()

    with tqdm(desc=noun.capitalize(), total=len(items), disable=not progress, leave=False) as bar:
        outcomes = thread_map(attempt, items, parallel=torch.device(device or "cpu").type == "cpu")
    failures = [str(outcome) for outcome in outcomes if isinstance(outcome, ValueError)]
    if len(failures) == len(items):
        raise ValueError(f"All {len(items)} {noun} failed. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} of {len(items)} {noun} failed and were skipped. "
            f"The first: {failures[0]}",
            FitWarning,
        )
    return [outcome for outcome in outcomes if not isinstance(outcome, ValueError)], failures

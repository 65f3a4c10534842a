"""Fit many times over, in parallel, and outlive the fits that fail."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from tqdm.auto import tqdm

from torchjgse.exceptions import FitWarning, warn
from torchjgse.options import check_choice
from torchjgse.solvers.threads import thread_map

Answer = TypeVar("Answer")

ONE_OF_MANY: dict[str, Any] = {
    "progress": False,
    "callback": None,
    "checkpoint": None,
    "distributed": False,
    "sparse_output": True,
}
"""The options of `JGSE` that a refit must not inherit."""


def require_convergence(converged: bool) -> None:
    """Raise the ``ValueError`` that makes a refit count as failed."""
    if not converged:
        raise ValueError("The fit did not converge; raise max_iter, tol or the penalties.")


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

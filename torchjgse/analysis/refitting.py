"""Fit many times over, on resamples or windows, and outlive the fits that fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import torch
from tqdm.auto import tqdm

from torchjgse.data.panel import Panel
from torchjgse.data.sample import Sample
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, warn
from torchjgse.fit.configure import check_options, fit_to, place
from torchjgse.fit.solution import Task
from torchjgse.fit.work import Work
from torchjgse.inference.resampling import choose_block_length, draw_half
from torchjgse.options import check_choice, check_count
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


_MOST_RESAMPLES = 100_000
"""More would take days, and move no bound by a visible amount."""


@dataclass(frozen=True, eq=False)
class Resampler:
    """A fit's rows as it saw them, in a ``task``, and a seed for each random half of them."""

    task: Task
    seeds: list[np.random.SeedSequence]
    block_length: int

    @classmethod
    def of(
        cls,
        fit: JGSE,
        series: Any,
        inputs: Any,
        resamples: int,
        block_length: int | None,
        random_state: int,
        changes: Callable[[JGSE], dict[str, Any]] = lambda _: {},
    ) -> Self:
        """Check the arguments. ``changes`` has the options in which refits differ from the fit."""
        if not isinstance(fit, JGSE):
            raise TypeError(
                f"fit must be a fitted JGSE, as it is refitted; got {type(fit).__name__}."
            )
        network, root = fit.network_, check_count("random_state", random_state, 0)
        count = check_count("resamples", resamples, 2, _MOST_RESAMPLES)
        options = fit.get_params() | ONE_OF_MANY | {"lags": fit.lags_, "penalty": fit.penalty_}
        settings = place(check_options(options | changes(fit)), series)
        device = torch.device(settings.device or "cpu")
        # One scaling for all resamples keeps their weights comparable with the fit's.
        panel = network.panel(series, inputs=inputs, device=device)
        sample = Sample.on_scale(network.runs(series), None, network.scaler, network.lags)
        task = Task(panel, fit_to(settings, replace(sample, device=device)), Work())
        length = choose_block_length(block_length, len(panel.rows))
        return cls(task, np.random.SeedSequence(root).spawn(count), length)

    def half(self, seed: np.random.SeedSequence) -> Panel:
        """Return one random half of the lagged pairs."""
        panel = self.task.source.panel()
        subjects = panel.subjects.cpu().numpy()
        chosen = draw_half(subjects, self.block_length, np.random.default_rng(seed))
        return panel.take(torch.from_numpy(chosen).to(panel.device))


def percentiles(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the two bounds of the draws along the last axis."""
    # NumPy's default positions would make 100 draws span 93% where 95% is asked for.
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="weibull")


def require_convergence(converged: bool) -> None:
    """Raise the ``ValueError`` that makes a refit count as failed."""
    if not converged:
        raise ValueError("The fit did not converge; raise max_iter, tol or the penalties.")


def attempt_all(
    function: Callable[[Any], Answer],
    items: Sequence[Any],
    noun: str,
    progress: bool,
    parallel: bool,
) -> tuple[list[Answer], list[str]]:
    """Return the answers of the calls that succeed, in order, and why each of the others failed.

    Calls that share a GPU should not be ``parallel``: threads would only compete for its memory.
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
        outcomes = thread_map(attempt, items, parallel=parallel)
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

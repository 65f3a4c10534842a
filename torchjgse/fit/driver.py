"""The one path of every fit: prepare, adjust, estimate, finish.

Updates, rolling windows and resamples enter it further down, with an `Earlier` fit in hand.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from torchjgse.adjust.adjusting import Adjusted, adjust
from torchjgse.adjust.loop import Sketch
from torchjgse.adjust.overlap import Apart
from torchjgse.data.panel import Panel
from torchjgse.data.sample import Sample
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.fit.average import method as average
from torchjgse.fit.configure import choose_penalty, choose_strategy, fit_to
from torchjgse.fit.discoveries import keep_discoveries
from torchjgse.fit.finishing import provenance_of, remember, to_network
from torchjgse.fit.lags import choose_lags
from torchjgse.fit.learned import method as learned
from torchjgse.fit.preparing import open_work, prepare, validation_sample, with_unit_roots_barred
from torchjgse.fit.review import review
from torchjgse.fit.rough import RoughFit
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Earlier, Solution, Task
from torchjgse.fit.tuned import method as tuned
from torchjgse.fit.work import Work
from torchjgse.network import Network, Provenance
from torchjgse.notes import Notes, decided
from torchjgse.penalty_names import family
from torchjgse.solvers.precision_guard import isolated

_METHODS: dict[str, Callable[[Task], Solution]] = {"learned": learned.fit, "average": average.fit}
"""All other penalties are shapes whose levels are tuned."""


class Data(NamedTuple):
    """What the user passed to ``fit``."""

    series: Any
    inputs: Any = None
    validation: Any = None
    validation_inputs: Any = None


@isolated()
def run(data: Data, settings: Settings, last: Network | None = None) -> Network:
    """Fit a network. With the ``last`` of similar rows, its choices are kept."""
    with recording() as warned:
        settings = choose_penalty(
            settings, data.validation is not None, last.provenance if last else None
        )
        sample, of_data = prepare(data.series, data.inputs, settings), list(warned)
        sample, lag_scores, notes = _settle_lags(sample, settings)
        settings = fit_to(settings, sample)
        validation = validation_sample(data.validation, data.validation_inputs, sample)
        with open_work(sample, validation, settings) as work:
            refit = partial(_refit, settings, work)
            adjusted = adjust(sample, settings, partial(RoughFit, settings), refit)
            settings = replace(settings, support=replace(settings.support, apart=adjusted.apart))
            earlier = Earlier.of(last, sample.order) if last else None
            task = Task(adjusted.source, settings, work, adjusted.held_out(validation), earlier)
            network = finish(task, adjusted, notes, warned)
    facts = replace(
        network.provenance or Provenance(), data_warnings=of_data, lag_scores=lag_scores
    )
    return replace(network, provenance=facts, history=None if last else remember(sample, settings))


def finish(task: Task, adjusted: Adjusted, notes: Notes, warned: list[str]) -> Network:
    """Estimate the network, put it in the user's order, and say all that there is to say of it."""
    solution = estimate(task)
    network = to_network(solution, adjusted, task.settings)
    notes = adjusted.notes + notes + solution.choice.notes + solution.notes
    if resumed := task.work.resumed:
        notes += decided(f"Resumed from a checkpoint with {resumed} finished tasks.")
    found = review(network, adjusted, solution, task)
    notes += found.notes
    for message in notes.warnings:
        warn(message, FitWarning)
    facts = provenance_of(adjusted.sample, task, solution)
    facts = replace(facts, checks=found.checks, evidence=found.evidence)
    return replace(
        network, provenance=replace(facts, decisions=[*notes.decisions], warnings=warned)
    )


def estimate(task: Task) -> Solution:
    """Find the network in rows that need no more adjusting."""
    if task.settings.strategy == "tiled":
        validation = task.validation and task.validation.panel()
        task = task._replace(source=task.source.panel(), validation=validation)
    task = with_unit_roots_barred(task)
    return keep_discoveries(_METHODS.get(family(task.settings.penalty), tuned.fit)(task), task)


def _settle_lags(sample: Sample, settings: Settings) -> tuple[Sample, list[float], Notes]:
    """Choose the lags on rows that are already adjusted, as a season would pass for long memory."""
    if isinstance(settings.lags, int):
        return sample, [], Notes()
    plain = replace(settings, lambda_b=None, lambda_omega=None)
    plain = fit_to(replace(plain, strategy=choose_strategy(settings, sample.p, 1)), sample)
    with recording(silent=True):  # The fit itself will say all this.
        source = adjust(sample, plain, partial(RoughFit, plain)).source
    lags, scores, notes = choose_lags(source.panel(), settings)
    return sample.with_lags(lags), scores, notes


def _refit(settings: Settings, work: Work, panel: Panel, apart: Apart | None) -> Sketch:
    """Return B and Omega under the learned prior, to fill in a large network's cells again."""
    plain = settings.plain(replace(settings.support, apart=apart))
    fitted = estimate(Task(panel, plain, work)).coefficients
    return fitted.B, fitted.Omega

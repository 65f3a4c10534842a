"""The pipeline: from the user's series and settings to a fitted `Network`."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch

from torchjgse.data.source import SeriesSource
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.network import Network
from torchjgse.pipeline.adjustment.adjusting import adjust, settle_lags
from torchjgse.pipeline.assembly import Solution, solve
from torchjgse.pipeline.choosing.tuning import Choice
from torchjgse.pipeline.configure import fit_to
from torchjgse.pipeline.discoveries import keep_discoveries
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.finishing import provenance_of, review, screening_used, to_network
from torchjgse.pipeline.preparing import open_work, prepare, resumption, validation_sample
from torchjgse.pipeline.sequels.following import remember
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.strategies import find_candidates, source_of, tune
from torchjgse.pipeline.work import Work


class Data(NamedTuple):
    """What the user passed to ``fit``."""

    series: Any
    inputs: Any = None
    validation: Any = None
    validation_inputs: Any = None


@torch.no_grad()
def run(data: Data, settings: Settings) -> Network:
    """Fit a network. Each stage returns its result with its notes, and changes nothing else."""
    with recording() as warned:
        sample, notes = settle_lags(prepare(data.series, data.inputs, settings), settings)
        settings = fit_to(settings, sample)
        validation = validation_sample(data.validation, data.validation_inputs, sample)
        with open_work(sample, validation, settings) as work:
            adjusted = adjust(sample, settings, work)
            settings = replace(settings, apart=adjusted.apart)
            candidates, choice, solution = fit_rows(
                adjusted.source, adjusted.held_out(validation), settings, work
            )
        network = to_network(solution, adjusted, settings)

        notes = adjusted.notes + notes + screening_used(candidates, choice, settings)[1]
        notes += candidates.notes + choice.notes + solution.notes + resumption(work)
        notes += review(network, adjusted, choice)
        for message in notes.warnings:
            warn(message, FitWarning)
    provenance = provenance_of(sample, settings, candidates, choice, solution)
    provenance = replace(provenance, decisions=list(notes.decisions), warnings=warned)
    return replace(network, provenance=provenance, history=remember(sample, settings))


def fit_rows(
    source: SeriesSource, held_out: SeriesSource | None, settings: Settings, work: Work
) -> tuple[Candidates, Choice, Solution]:
    """Find the network in rows that need no more adjusting."""
    source, held_out = source_of(source, settings), held_out and source_of(held_out, settings)
    candidates = find_candidates(source, settings, work)
    choice = tune(candidates, held_out, settings, work)
    solution = solve(candidates, choice, settings, work)
    return candidates, choice, keep_discoveries(solution, choice.penalty, source, settings, work)

"""The pipeline: from the user's series and settings to a fitted `Network`."""

from dataclasses import replace
from typing import Any

import torch

from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.network import Network
from torchjgse.pipeline.assembly import solve
from torchjgse.pipeline.configure import fit_to
from torchjgse.pipeline.discoveries import keep_discoveries
from torchjgse.pipeline.finishing import provenance_of, review, screening_used, to_network
from torchjgse.pipeline.lags import choose_lags
from torchjgse.pipeline.preparing import open_work, prepare, resumption, validation_sample
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.strategies import find_candidates, source_of, tune


@torch.no_grad()
def run(series: Any, validation: Any, settings: Settings) -> Network:
    """Fit a network. Each stage returns its result with its notes, and changes nothing else."""
    with recording() as warned:
        sample = prepare(series, settings)
        lags, notes = choose_lags(sample, settings)
        sample = sample.with_lags(lags)
        settings = fit_to(settings, sample)
        held_out = validation_sample(validation, sample)
        with open_work(sample, held_out, settings) as work:
            source = source_of(sample, settings)
            candidates = find_candidates(source, settings, work)
            choice = tune(candidates, held_out and source_of(held_out, settings), settings, work)
            solution = solve(candidates, choice, settings, work)
            solution = keep_discoveries(solution, source, settings, work)
        network = to_network(solution, sample, settings)

        notes += screening_used(candidates, choice, settings)[1] + candidates.notes + choice.notes
        notes += solution.notes + resumption(work) + review(network, choice)
        for message in notes.warnings:
            warn(message, FitWarning)
    provenance = provenance_of(sample, settings, candidates, choice, solution)
    provenance = replace(provenance, decisions=list(notes.decisions), warnings=warned)
    return replace(network, provenance=provenance)

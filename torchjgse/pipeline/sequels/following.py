"""Fit rows that differ a little from an earlier fit's, with its penalty and from its answer.

This is what `updating` and `windows` share. It costs a small part of a tuned fit because it leaves
out the search for the penalties, and the screening and cutting that only speed that search up.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchjgse.data.history import History, Running
from torchjgse.data.sample import Sample
from torchjgse.data.series import Runs
from torchjgse.data.source import Source
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.network import Coefficients, Network, Provenance
from torchjgse.penalty_names import family
from torchjgse.pipeline.assembly import Solution, solve
from torchjgse.pipeline.choosing.tuning import Choice, tune
from torchjgse.pipeline.configure import fit_to
from torchjgse.pipeline.finding import dense
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.finishing import instability, provenance_of
from torchjgse.pipeline.notes import Notes, decided
from torchjgse.pipeline.penalties.shapes import shape_of
from torchjgse.pipeline.sequels.resuming import Whole, is_left_open, resume
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

MOST_REMEMBERED = 1_000
"""A fit keeps the moments of up to so many nodes times (lags + 1), which take 8 MB."""

_FEW_EDGES = 0.5
"""With fewer edges a node, a tuned level is little more than the one that just kept out the noise
of its rows. Other rows' noise would pass it, so it is raised to the level that is usual."""


class Followed(NamedTuple):
    """A solution, and the record of it that the next fit follows."""

    solution: Solution
    provenance: Provenance


def obstacle(settings: Settings, has_inputs: bool) -> str | None:
    """Name what makes a fit depend on more than the moments of its rows, if anything does."""
    obstacles = {
        "inputs": has_inputs,
        "adjust": bool(settings.adjust),
        "fdr": settings.fdr is not None,
        "a tiled fit": settings.strategy == "tiled",
    }
    return next((name for name, present in obstacles.items() if present), None)


def remember(sample: Sample, settings: Settings) -> History | None:
    """Return what `updating` needs of the rows of a fit, where it could use them."""
    if (
        obstacle(settings, sample.inputs is not None)
        or sample.p * (sample.lags + 1) > MOST_REMEMBERED
    ):
        return None
    blank = History.empty(sample.p, sample.lags)
    return replace(blank.extended(sample.given, sample.scaler, follows=False), tuned_on=sample.n)


def follow_moments(
    last: Network, running: Running, settings: Settings, notes: Notes, *, retune: bool = False
) -> Network:
    """Return the network of ``running``, whose rows went through the robust map of ``last``."""
    if running.worth < FEWEST_PAIRS:
        raise ValueError(
            f"Too few rows: their complete lagged pairs are worth {running.worth}, and at least "
            f"{FEWEST_PAIRS} are needed."
        )
    scaler = running.scaler(last.scaler, settings.standardize)
    blank = Sample.on_scale(Runs([np.empty((0, last.p))], last.names), None, scaler, last.lags)
    blank = replace(blank, device=torch.device(settings.device or "cpu"))
    source = Whole(running.moments(scaler).to(blank.device), blank.labels)
    settings = fit_to(replace(settings, strategy="dense"), blank)
    with recording() as warned:
        solution, facts = follow(
            blank, source, last.standardized, last.provenance, settings, retune=retune
        )
        network = Network(
            solution.coefficients,
            scaler,
            last.names,
            settings.phi,
            incomplete=settings.incomplete,
            adjust=settings.adjust,
            metadata=last.metadata,
        )
        notes += solution.notes + instability(network)
        for message in notes.warnings:
            warn(message, FitWarning)
    facts = signed(facts, running.count, notes, warned)
    return replace(network, provenance=facts, known_radius=network.spectral_radius)


def follow(
    sample: Sample,
    source: Source,
    start: Coefficients,
    facts: Provenance | None,
    settings: Settings,
    *,
    retune: bool = False,
) -> Followed:
    """Solve the ``source`` of a sample at the penalty of ``facts``, or ``retune`` its levels.

    With both penalties given, this is exactly what a fit does, and ``start`` is not used.
    """
    facts, work = facts or Provenance(), Work(dict, None, False, False)
    settings = replace(settings, progress=False)
    if not any(settings.tuned) or not is_left_open(settings):
        candidates = dense.find_candidates(source, settings)
        blocks, joined = candidates.blocks, False
    else:
        screens = bool(facts.q) and settings.screens(facts.penalty)
        candidates, blocks = resume(source, start, screens, settings)
        # Levels that were tuned within subnetworks are too low for the node pairs between them.
        joined = blocks.max() + 1 < len(np.unique(start.blocks))
    if not any(settings.tuned):
        choice = Choice(settings.penalties[0])
    elif (retune or joined) and can_retune(facts):
        same_shape = replace(settings, penalty=facts.penalty, criterion=str(facts.criterion))
        choice = tune(candidates, None, same_shape, work)
    else:
        choice = _carried(facts, start, candidates, settings)
    solution = solve(candidates, choice, settings, work)
    solution = replace(solution, coefficients=replace(solution.coefficients, blocks=blocks))
    facts = provenance_of(sample, settings, candidates, choice, solution)
    return Followed(replace(solution, notes=choice.notes + solution.notes), facts)


def signed(facts: Provenance, n_pairs: int, notes: Notes, warned: list[str]) -> Provenance:
    """Return the record of `follow` with the count of its complete pairs, and all that was said."""
    worth = None if facts.worth in (None, n_pairs) else facts.worth
    decisions = list(notes.decisions)
    return replace(facts, n_pairs=n_pairs, worth=worth, decisions=decisions, warnings=warned)


def can_retune(facts: Provenance) -> bool:
    """Return whether moments are enough to search the levels of a fit again.

    They are not for a criterion on held-out rows, nor for "own", whose level on B may have been
    raised because the rows showed its drives to be false.
    """
    return facts.criterion in ("bic", "ebic") and family(facts.penalty) != "own"


def _carried(
    facts: Provenance, earlier: Coefficients, candidates: Candidates, settings: Settings
) -> Choice:
    """Return the earlier choice, with its levels scaled to the lagged pairs that there are now."""
    source, shape = candidates.source, shape_of(facts.penalty, settings.graphs)
    ratio = _noise(source.n) / _noise(facts.worth or facts.n_pairs)
    levels = [ratio * (level or 0.0) for level in (facts.lambda_b, facts.lambda_omega)]
    for graph, edges in enumerate((len(earlier.drives()[0]), (earlier.Omega.nnz - source.p) / 2)):
        if edges < _FEW_EDGES * source.p and settings.tuned[graph]:
            unit = shape.units(candidates.batches[0].pose(source, settings).pilot)[graph]
            levels[graph] = max(levels[graph], shape.usual_errors[graph] * unit / source.n**0.5)
    b, omega = (
        level if tuned else 1.0 for level, tuned in zip(levels, settings.tuned, strict=True)
    )
    notes = decided(f"The {facts.penalty} penalty is as it was tuned on earlier rows.")
    return Choice(facts.penalty, (b, omega), facts.criterion, facts.selection, notes)


def _noise(pairs: int) -> float:
    """Return how the level that an information criterion picks varies with the lagged pairs."""
    pairs = max(pairs, FEWEST_PAIRS)
    return math.sqrt(math.log(pairs) / pairs)

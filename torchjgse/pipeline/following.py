"""Fit rows that differ a little from an earlier fit's, with its penalty and from its answer.

This is what `updating` and `windows` share. It costs a small part of a tuned fit because it leaves
out the search for the penalties, and the screening and cutting that only speed that search up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchjgse.data.history import History
from torchjgse.data.moments import Moments
from torchjgse.data.running import Running
from torchjgse.data.sample import FEWEST_PAIRS, Sample
from torchjgse.data.series import Runs
from torchjgse.data.source import Source
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.network import Coefficients, Network, Provenance
from torchjgse.pipeline import dense
from torchjgse.pipeline.assembly import Solution, solve
from torchjgse.pipeline.candidates import Batch, Candidates
from torchjgse.pipeline.configure import fit_to
from torchjgse.pipeline.finishing import instability
from torchjgse.pipeline.notes import Notes
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.pipeline.tuning import Choice, tune
from torchjgse.pipeline.work import Work
from torchjgse.solvers.groups import linked
from torchjgse.solvers.result import Result

MOST_REMEMBERED = 1_000
"""A fit keeps the moments of up to so many nodes times (lags + 1), which take 8 MB."""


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
    source = _Whole(running.moments(scaler).to(blank.device), blank.labels)
    settings = fit_to(replace(settings, strategy="dense"), blank)
    with recording() as warned:
        solution, facts = follow(
            source, last.standardized, last.provenance, settings, retune=retune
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
    source: Source,
    start: Coefficients,
    facts: Provenance | None,
    settings: Settings,
    *,
    retune: bool = False,
) -> Followed:
    """Solve at the penalty of ``facts``, or with ``retune`` at the best levels of its shape.

    With both penalties given, this is exactly what a fit does, and ``start`` is not used.
    """
    facts, work = facts or Provenance(), Work(dict, None, False, False)
    settings = replace(settings, progress=False)
    if not any(settings.tuned):
        choice = tune(candidates := dense.find_candidates(source, settings), None, settings, work)
    elif retune:
        settings = replace(settings, penalty=facts.penalty, criterion=facts.criterion or "auto")
        choice = tune(
            candidates := _candidates(source, start, facts, settings), None, settings, work
        )
    else:
        candidates = _candidates(source, start, facts, settings)
        ratio = _noise(source.n) / _noise(facts.worth or facts.n_pairs)
        b, omega = (
            ratio * level if tuned and level else 1.0
            for level, tuned in zip(
                (facts.lambda_b, facts.lambda_omega), settings.tuned, strict=True
            )
        )
        choice = Choice(facts.penalty, (b, omega), facts.criterion, facts.selection)
    solution = solve(candidates, choice, settings, work)
    lambda_b, lambda_omega = (
        level if tuned else None for level, tuned in zip(choice.levels, settings.tuned, strict=True)
    )
    facts = replace(
        facts,
        worth=source.n,
        q=candidates.q if settings.screens(choice.penalty) else None,
        penalty=choice.penalty,
        criterion=choice.criterion,
        lambda_b=lambda_b,
        lambda_omega=lambda_omega,
        converged=solution.converged,
        selection=choice.selection,
    )
    return Followed(replace(solution, notes=choice.notes + solution.notes), facts)


def signed(facts: Provenance, n_pairs: int, notes: Notes, warned: list[str]) -> Provenance:
    """Return the record of `follow` with the count of its complete pairs, and all that was said."""
    worth = None if facts.worth == n_pairs else facts.worth
    decisions = list(notes.decisions)
    return replace(facts, n_pairs=n_pairs, worth=worth, decisions=decisions, warnings=warned)


def _noise(pairs: int) -> float:
    """Return how the level that an information criterion picks varies with the lagged pairs."""
    pairs = max(pairs, FEWEST_PAIRS)
    return math.sqrt(math.log(pairs) / pairs)


def _candidates(
    source: Source, start: Coefficients, facts: Provenance, settings: Settings
) -> Candidates:
    """Return all the nodes as one block, unless the user said how to screen or to cut."""
    wish = settings.subnetworks
    whole_will_do = wish is None or (isinstance(wish, str) and wish == "auto")
    if not (whole_will_do and settings.q in ("auto", None)):
        return dense.find_candidates(source, settings)
    whole, mask = dense.pose_whole(source, settings), None
    if facts.q and settings.screens(facts.penalty):
        # "auto" has screening keep as many node pairs as the pilot links, and mostly those.
        mask = linked(whole.pilot.fit.B, whole.pilot.fit.precision)[0]
    candidates = Candidates.within(source, whole, np.zeros(source.p, dtype=np.int64), mask)
    (batch,) = candidates.batches
    posed = batch.pose(source, settings).posed
    batch = Batch(
        batch.nodes, batch.share, _Resumed(whole.nodes, posed, whole.pilot, settings, start)
    )
    return replace(candidates, batches=[batch], tuned_on=[batch], q=batch.share or None)


@dataclass(frozen=True, eq=False)
class _Resumed(Subnetworks):
    """One block, whose fresh fits start from an earlier answer."""

    earlier: Coefficients

    def fit(
        self, penalty: str, levels: tuple[float, float], start: Result | None, **options: Any
    ) -> Result:
        if start is None:
            B, Omega = (
                torch.from_numpy(matrix.toarray())[None].to(self.moments.yy)
                for matrix in (self.earlier.B, self.earlier.Omega)
            )
            start = replace(self.pilot.empty, B=B, precision=Omega, covariance=Omega.inverse())
        return super().fit(penalty, levels, start, **options)


@dataclass(frozen=True, eq=False)
class _Whole:
    """A `Source` whose rows are gone, so that it has no stretches to hold out."""

    moments: Moments
    labels: np.ndarray

    @property
    def p(self) -> int:
        return self.moments.p

    @property
    def lags(self) -> int:
        return self.moments.lags

    @property
    def n(self) -> int:
        return int(self.moments.n)

    @property
    def device(self) -> torch.device:
        return self.moments.n.device

    def read(
        self, batches: Sequence[Tensor], first: int = 0, last: int | None = None
    ) -> list[Moments]:
        assert first == 0 and last is None
        return [self.moments.select(nodes) for nodes in batches]

"""Put a solution back in the user's order as a `Network`, and say how it came about."""

from dataclasses import replace

import numpy as np
import torch

from torchjgse.data.blocks import as_labels
from torchjgse.data.sample import Sample
from torchjgse.linalg.spectra import spectral_radius
from torchjgse.network import Network, Provenance
from torchjgse.pipeline.adjustment.adjusting import Adjusted
from torchjgse.pipeline.assembly import Solution
from torchjgse.pipeline.choosing.tuning import Choice
from torchjgse.pipeline.finding.candidates import Candidates
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings


def to_network(solution: Solution, adjusted: Adjusted, settings: Settings) -> Network:
    """Return the network, with the nodes back in the user's order."""
    sample, (coefficients, adjustment) = (
        adjusted.survey.sample,
        adjusted.complete(solution.coefficients),
    )
    back, p, scaler = np.argsort(sample.order), sample.p, sample.scaler
    if adjusted.scale is not None:
        scaler = replace(scaler, scale=scaler.scale * adjusted.scale[back])
    blocks = as_labels("blocks", coefficients.blocks[back], p)
    return Network(
        replace(coefficients.select(back), blocks=blocks),
        scaler,
        sample.given.names,
        settings.phi,
        tiled=settings.strategy == "tiled",
        incomplete=settings.incomplete,
        adjust=adjusted.used,
        adjustment=adjustment and adjustment.select(back),
        clustering=(sample.order, settings.seed),
        known_radius=spectral_radius(coefficients.B),
    )


def review(network: Network, adjusted: Adjusted, choice: Choice) -> Notes:
    """Return the warnings that the finished network calls for."""
    notes, scaled = Notes(), network.standardized
    if choice.criterion and adjusted.used is None:
        notes += adjusted.survey.suspicions(network)
    unlinked = scaled.Omega.nnz == network.p and not len(scaled.drives()[0])
    if choice.criterion and network.p > 1 and unlinked:
        notes += doubted(
            "No edge was found: the fit with independent nodes scored best. Any links are too weak "
            "to be told from noise with this many rows."
        )
    return notes + instability(network)


def instability(network: Network) -> Notes:
    """Return the warning that an unstable network calls for."""
    if network.spectral_radius < 1:
        return Notes()
    return doubted(
        f"The fit is unstable (spectral radius {network.spectral_radius:.3f}), so its "
        "forecasts and impulse responses do not die out. Take differences of trending series."
    )


def screening_used(
    candidates: Candidates, choice: Choice, settings: Settings
) -> tuple[float | None, Notes]:
    """Return the q that the chosen penalty was fitted under, which was open until it was chosen."""
    if not candidates.q or settings.q != "auto":
        return candidates.q, Notes()
    if not settings.screens(choice.penalty):
        return None, decided(f"No screening: the {choice.penalty} penalty does better without it.")
    reason = (
        f"Screening kept the {100 * candidates.q:.2g}% of the node pairs that a generous first fit "
        f"links (q={candidates.q:.3g})."
    )
    return candidates.q, decided(reason)


def provenance_of(
    sample: Sample, settings: Settings, candidates: Candidates, choice: Choice, solution: Solution
) -> Provenance:
    """Return what was used, still without its notes."""
    lambda_b, lambda_omega = (
        level if tuned else None for level, tuned in zip(choice.levels, settings.tuned, strict=True)
    )
    return Provenance(
        n_pairs=sample.n,
        worth=None if candidates.source.n == sample.n else candidates.source.n,
        dtype=settings.dtype or torch.float64,
        q=screening_used(candidates, choice, settings)[0],
        penalty=choice.penalty,
        criterion=choice.criterion,
        lambda_b=lambda_b,
        lambda_omega=lambda_omega,
        converged=solution.converged,
        left_out=candidates.left_out,
        selection=choice.selection,
    )

"""Put a solution back in the user's order as a `Network`, and say how it came about."""

from dataclasses import replace

import numpy as np
import torch

from torchjgse import decompose
from torchjgse.data.blocks import as_labels
from torchjgse.data.sample import Sample
from torchjgse.network import Network, Provenance
from torchjgse.network.algebra import spectral_radius
from torchjgse.pipeline.assembly import Solution
from torchjgse.pipeline.candidates import Candidates
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.tuning import Choice


def to_network(solution: Solution, sample: Sample, settings: Settings) -> Network:
    """Return the network, with its communities found while the nodes' order is still canonical."""
    coefficients, back, p = solution.coefficients, np.argsort(sample.order), sample.p
    communities = decompose.louvain(coefficients.jag(settings.phi), seed=settings.seed)[back]
    blocks = as_labels("blocks", coefficients.blocks[back], p)
    return Network(
        replace(coefficients.select(back), blocks=blocks),
        sample.scaler,
        sample.given_names,
        settings.phi,
        tiled=settings.strategy == "tiled",
        known_communities=as_labels("communities", communities, p),
        known_radius=spectral_radius(coefficients),
    )


def review(network: Network, choice: Choice) -> Notes:
    """Return the warnings that the finished network calls for."""
    notes, scaled = Notes(), network.standardized
    unlinked = scaled.Omega.nnz == network.p and not len(scaled.drives()[0])
    if choice.criterion and network.p > 1 and unlinked:
        notes += doubted(
            "No edge was found: the fit with independent nodes scored best. Any links are too weak "
            "to be told from noise with this many rows."
        )
    if network.spectral_radius >= 1:
        notes += doubted(
            f"The fit is unstable (spectral radius {network.spectral_radius:.3f}), so its "
            "forecasts and impulse responses do not die out. Take differences of trending series."
        )
    return notes


def screening_used(
    candidates: Candidates, choice: Choice, settings: Settings
) -> tuple[float | None, Notes]:
    """Return the q that the chosen penalty was fitted under, which was open until it was chosen."""
    if not candidates.q or settings.q != "auto":
        return candidates.q, Notes()
    if not settings.screens(choice.penalty):
        return None, decided("No screening: the l1 penalty does better without it.")
    reason = f"Screening keeps q={candidates.q:.3g}: what a generous pilot fit links."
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

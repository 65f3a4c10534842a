"""Put a solution back in the user's order as a `Network`, and say how it came about."""

from dataclasses import replace

import numpy as np
import torch

from torchjgse.adjust.adjusting import Adjusted
from torchjgse.data.blocks import as_labels
from torchjgse.data.history import History
from torchjgse.data.sample import Sample
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Solution, Task
from torchjgse.linalg.spectra import spectral_radius
from torchjgse.network import Network, Provenance

MOST_REMEMBERED = 1_000
"""A fit keeps the moments of up to so many nodes times (lags + 1), which take 8 MB."""


def to_network(solution: Solution, adjusted: Adjusted, settings: Settings) -> Network:
    """Return the network, with the nodes back in the user's order."""
    sample, fitted = adjusted.sample, solution.coefficients
    intercept, adjustment = adjusted.complete(fitted.B, fitted.Omega)
    coefficients = fitted if intercept is None else replace(fitted, intercept=intercept)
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


def provenance_of(sample: Sample, task: Task, solution: Solution) -> Provenance:
    """Return what was used, still without its notes."""
    settings, choice = task.settings, solution.choice
    pairs = zip(choice.levels, settings.tuned, strict=True)
    lambda_b, lambda_omega = (level if tuned else None for level, tuned in pairs)
    return Provenance(
        n_pairs=sample.n,
        worth=None if task.source.n == sample.n else task.source.n,
        dtype=settings.dtype or torch.float64,
        q=solution.q,
        penalty=settings.penalty,
        criterion=choice.criterion,
        lambda_b=lambda_b,
        lambda_omega=lambda_omega,
        converged=solution.converged,
        left_out=solution.left_out,
        selection=choice.selection,
    )


def needs_rows(settings: Settings, has_inputs: bool) -> str | None:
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
    too_large = sample.p * (sample.lags + 1) > MOST_REMEMBERED
    if too_large or needs_rows(settings, sample.inputs is not None):
        return None
    blank = History.empty(sample.p, sample.lags)
    return replace(blank.extended(sample.given, sample.scaler, follows=False), tuned_on=sample.n)

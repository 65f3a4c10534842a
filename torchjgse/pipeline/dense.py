"""The paper's pipeline on whole p-by-p moments: screen, decompose, tune, fit."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.blocks import batch_blocks, gather, members
from torchjgse.data.memory import require_memory
from torchjgse.data.moments import Moments
from torchjgse.data.sample import Sample
from torchjgse.pipeline import criteria, screening
from torchjgse.pipeline.assembly import assemble, fit_piece
from torchjgse.pipeline.cutting import merge_associated
from torchjgse.pipeline.folds import Fold, Span
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.settings import Record, Settings
from torchjgse.pipeline.subnetworks import Subnetworks
from torchjgse.pipeline.tuning import Tuner
from torchjgse.solvers.groups import association, by_lag
from torchjgse.solvers.likelihood import identity_like


def require_dense_memory(p: int, lags: int) -> None:
    """Refuse at once a network whose dense matrices would not fit."""
    matrices = 40 + 40 * lags + 10 * lags**2
    remedy = "use strategy='tiled', which holds no p-by-p matrix, or fewer lags."
    require_memory(8 * matrices * p**2, f"A dense fit of {p:,} nodes", remedy)


def fit_dense(
    sample: Sample, validation: Sample | None, settings: Settings, record: Record
) -> Network:
    """Fit the network, writing each decision into ``record``."""
    with settings.bar("Screening and decomposing", total=3) as bar:
        moments = sample.moments()
        moments.refuse_constants(sample.names[sample.order].tolist())
        whole = _whole(moments, settings)
        record.q = _resolve_q(whole, settings, record)
        bar.update()
        mask, jag = screening.screen(whole, record.q, settings) if record.q else (None, None)
        bar.update()
        labels = _decompose(whole, jag, settings, record)
        bar.update()
    batches = batch_blocks(members(labels), sample.device)

    parts = [whole]
    if labels.any():
        parts = [Subnetworks.pose(nodes, moments.select(nodes), settings) for nodes in batches]
    shares: list[float | None] = [None] * len(parts)
    if mask is not None:
        masks = [gather(mask[0], part.nodes) for part in parts]
        shares = [
            screening.share_linked([part], [own]) for part, own in zip(parts, masks, strict=True)
        ]
        parts = [part.screened(own) for part, own in zip(parts, masks, strict=True)]

    def split(span: Span) -> list[Fold]:
        train = span.train(sample.moments, moments, sample.names[sample.order], record)
        test, folds = sample.moments(span.first, span.last), []
        for nodes, share in zip(batches, shares, strict=True):
            part = Subnetworks.pose(nodes, train.select(nodes), settings)
            folds.append(Fold(screening.screened(part, share, settings), test.select(nodes)))
        return folds

    held_out = None
    if validation is not None:
        other = validation.moments()
        held_out = [other.select(part.nodes) for part in parts]
    # Screening and cutting looked at the data, so every entry still counts as a possible edge.
    slots = criteria.slots([sample.p], sample.lags)
    levels = Tuner(parts, split, held_out, slots, settings).choose(record)
    pieces = [
        fit_piece(part, record.penalty, levels, settings, sample.p)
        for part in settings.bar("Fitting", parts)
    ]
    return assemble(pieces, labels, sample.lags, record)


def choose_lags(sample: Sample, most: int, settings: Settings, record: Record) -> int:
    """Return the number of lags whose pilot fit has the best extended BIC, on the same pairs."""
    while most > 1 and replace(sample, lags=most).n < max(sample.n / 2, 10):
        most -= 1
    require_dense_memory(sample.p, most)
    longest, scores = replace(sample, lags=most).moments(), []
    longest.refuse_constants(sample.names[sample.order].tolist())
    settings = replace(settings, lambda_b=None, lambda_omega=None)
    for lags in settings.bar("Choosing lags", range(1, most + 1)):
        size = lags * sample.p
        moments = replace(
            longest, mean_x=longest.mean_x[:size], xx=longest.xx[:size, :size], xy=longest.xy[:size]
        )
        whole = _whole(moments, settings)
        counts = criteria.tally([whole.moments], [whole.pilot])
        scores.append(criteria.extended_bic(counts, whole.n, criteria.slots([sample.p], lags)))
    best = int(np.argmin(scores)) + 1
    listed = ", ".join(f"{score - min(scores):.0f}" for score in scores)
    record.decisions.append(
        f"Chose {best} of up to {most} lags by extended BIC (above the best: {listed})."
    )
    if best == most > 1:
        record.warnings.append(
            f"The most lags tried, {most}, scored best; consider a higher max_lags."
        )
    return best


def _whole(moments: Moments, settings: Settings) -> Subnetworks:
    nodes = torch.arange(moments.p, device=moments.n.device)[None]
    return Subnetworks.pose(nodes, moments.select(nodes), settings)


def _resolve_q(whole: Subnetworks, settings: Settings, record: Record) -> float | None:
    if not isinstance(settings.q, str):
        return settings.q
    if reason := _reason_to_keep_whole(whole, settings):
        record.decisions.append(f"No screening: {reason}.")
        return None
    return screening.choose_q([whole], settings, record)


def _decompose(
    whole: Subnetworks, jag: Tensor | None, settings: Settings, record: Record
) -> np.ndarray:
    wish, one_block = settings.subnetworks, np.zeros(whole.moments.p, dtype=np.int64)
    if wish is None or isinstance(wish, np.ndarray):
        return one_block if wish is None else wish
    if wish == "auto" and (reason := _reason_to_keep_whole(whole, settings)):
        record.decisions.append(f"No subnetworks: {reason}.")
        return one_block

    def pilot_jag() -> Tensor:
        return association(whole.pilot.B, whole.pilot.precision, settings.phi)

    if not isinstance(wish, str):
        # GIST's own strengths are unshrunk, hence noisy. The root keeps a few tight groups from
        # taking the leading eigenvectors.
        strengths = pilot_jag() if jag is None else pilot_jag() * (jag > 0)
        return decompose.spectral(strengths.sqrt()[0], wish, seed=settings.seed)
    if jag is None or wish == "auto":
        jag = pilot_jag()
    if wish == "exact":
        return decompose.components(jag[0])
    clusters = decompose.louvain(jag[0], seed=settings.seed)
    if wish == "louvain":
        return clusters
    labels = merge_associated(whole, clusters)
    record.decisions.append(
        f"Cut into {labels.max() + 1} subnetworks, between which the data show no association."
        if labels.any()
        else "No subnetworks: the clusters are associated, so that a cut would lose real edges."
    )
    return labels


def _reason_to_keep_whole(whole: Subnetworks, settings: Settings) -> str | None:
    if whole.moments.p < screening.SMALL_NETWORK:
        return f"with fewer than {screening.SMALL_NETWORK} nodes there is nothing to gain"
    unpenalised = torch.cat([whole.base_b, whole.base_omega], -2) == 0
    if bool((by_lag(unpenalised).any(-3) & ~identity_like(unpenalised)).any()):
        return "a penalty of zero asks for edges to be kept"
    return None

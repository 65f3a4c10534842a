"""Find candidates as the paper does, on whole p-by-p moments: screen, then decompose."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchjgse import decompose
from torchjgse.data.layout import by_lag
from torchjgse.fit import screening
from torchjgse.fit.penalties.blocks import Blocks, pose_whole
from torchjgse.fit.solution import Task
from torchjgse.fit.tuned.candidates import Candidates
from torchjgse.fit.tuned.cutting import merge_associated
from torchjgse.notes import Notes, decided
from torchjgse.solvers.groups import association
from torchjgse.solvers.likelihood import identity_like


def find_candidates(task: Task) -> Candidates:
    """Screen the node pairs with GIST, and cut the network as the settings ask."""
    source, settings = task.source, task.settings
    with settings.bar("Screening and decomposing", total=3) as bar:
        whole = pose_whole(source, settings)
        q, screening_notes = choose_share(whole)
        bar.update()
        mask, jag = screening.screen(whole, q) if q else (None, None)
        bar.update()
        blocks, cutting_notes = choose_blocks(whole, jag)
        bar.update()
    candidates = Candidates.within(source, whole, blocks, None if mask is None else mask[0])
    return replace(candidates, q=q, notes=screening_notes + cutting_notes)


def choose_share(whole: Blocks) -> tuple[float | None, Notes]:
    """Return the share of the node pairs that screening may keep, or None for no screening."""
    if not isinstance(whole.settings.q, str):
        return whole.settings.q, Notes()
    if reason := _reason_to_keep_whole(whole):
        return None, decided(f"No screening: {reason}.")
    return screening.choose_q([whole], whole.settings)


def choose_blocks(whole: Blocks, jag: Tensor | None) -> tuple[np.ndarray, Notes]:
    """Return each node's subnetwork, given GIST's ``jag`` if there was screening."""
    settings = whole.settings
    wish, one_block = settings.subnetworks, np.zeros(whole.moments.p, dtype=np.int64)
    if wish is None or isinstance(wish, np.ndarray):
        return one_block if wish is None else wish, Notes()
    if wish == "auto" and (reason := _reason_to_keep_whole(whole)):
        return one_block, decided(f"No subnetworks: {reason}.")

    def pilot_jag() -> Tensor:
        return association(whole.pilot.fit.B, whole.pilot.fit.precision, settings.phi)

    if not isinstance(wish, str):
        # GIST's own strengths are unshrunk, hence noisy. The root keeps a few tight groups from
        # taking the leading eigenvectors.
        strengths = pilot_jag() if jag is None else pilot_jag() * (jag > 0)
        return decompose.spectral(strengths.sqrt()[0], wish, seed=settings.seed), Notes()
    if jag is None or wish == "auto":
        jag = pilot_jag()
    if wish == "exact":
        return decompose.components(jag[0]), Notes()
    clusters = decompose.louvain(jag[0], seed=settings.seed)
    if wish == "louvain":
        return clusters, Notes()
    labels = merge_associated(whole, clusters)
    return labels, decided(
        f"Cut into {labels.max() + 1} subnetworks, between which the data show no association."
        if labels.any()
        else "No subnetworks: the clusters are associated, so that a cut would lose real edges."
    )


def _reason_to_keep_whole(whole: Blocks) -> str | None:
    if whole.moments.p < screening.SMALL_NETWORK:
        return f"with fewer than {screening.SMALL_NETWORK} nodes there is nothing to gain"
    unpenalised = torch.cat([whole.posed.base_b, whole.posed.base_omega], -2) == 0
    if bool((by_lag(unpenalised).any(-3) & ~identity_like(unpenalised)).any()):
        return "a penalty of zero asks for edges to be kept"
    return None

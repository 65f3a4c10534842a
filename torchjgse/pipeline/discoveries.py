"""Keep the edges that pass a false discovery rate."""

from typing import TypeAlias

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components

from torchjgse.data.panel import Panel
from torchjgse.data.source import SeriesSource
from torchjgse.inference.edges import score_tests
from torchjgse.inference.scope import Scope
from torchjgse.io.checks import has_unit_root
from torchjgse.penalty_names import STEADY
from torchjgse.pipeline.assembly import Solution
from torchjgse.pipeline.notes import decided, doubted
from torchjgse.pipeline.patterns import fit_pattern
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

Sparse: TypeAlias = scipy.sparse.csr_array


def keep_discoveries(
    solution: Solution, penalty: str, source: SeriesSource, settings: Settings, work: Work
) -> Solution:
    """Return the network of the edges that pass ``settings.fdr``, refitted."""
    if settings.fdr is None:
        return solution
    fitted = solution.coefficients
    layout, blocks = fitted.layout, fitted.blocks
    scope = Scope.of(layout, settings.graphs, settings.lambda_b, settings.lambda_omega)
    evidence = score_tests(source.panel(), fitted, scope)
    passed = [
        np.stack([tests.rows, tests.columns])[:, q_values <= settings.fdr]
        for tests, q_values in zip(
            (evidence.transitions, evidence.dependences), evidence.q_values(), strict=True
        )
    ]
    if penalty.endswith(STEADY):  # The tests are misled by these drives as the criteria are.
        sources, targets = layout.source(passed[0][0]), passed[0][1]
        passed[0] = passed[0][:, (sources == targets) | ~_wandering(source.panel())[sources]]
    if settings.apart is not None:
        apart = settings.apart(torch.from_numpy(passed[1].T.copy()).to(source.device))
        passed[1] = passed[1][:, ~apart[:, 0, 1].cpu().numpy()]
    notes = solution.notes + doubted(*evidence.doubts)
    notes += decided(
        f"Kept the {passed[0].shape[1]} transitions and {passed[1].shape[1]} dependences that pass "
        f"a false discovery rate of {settings.fdr:g}, and refitted them without a penalty."
    )
    if _cuts_are_given(settings):
        within = [blocks[layout.source(rows)] == blocks[columns] for rows, columns in passed]
        passed = [edges[:, kept] for edges, kept in zip(passed, within, strict=True)]
        if between := sum(int((~kept).sum()) for kept in within):
            notes += decided(f"Of those, {between} join two subnetworks and were left out.")

    ends = blocks[layout.source(np.hstack(passed))]
    blocks = _components(ends, blocks.max() + 1)[blocks]
    B, upper = _pattern(passed[0], layout.shape), _pattern(passed[1], (layout.p, layout.p))
    refitted = fit_pattern(source, B, upper + upper.T, blocks, settings, work)
    converged = solution.converged and refitted.converged
    return Solution(refitted.coefficients, converged, notes + refitted.notes)


def _wandering(panel: Panel) -> np.ndarray:
    last, present = (own - own.mean(-1, keepdim=True) for own in map(panel.at_lag, (1, 0)))
    slopes = (last * present).sum(-1) / last.square().sum(-1)
    return has_unit_root(slopes, panel.n).cpu().numpy()


def _cuts_are_given(settings: Settings) -> bool:
    wish = settings.subnetworks
    return not (wish is None or (isinstance(wish, str) and wish in ("auto", "exact")))


def _pattern(edges: np.ndarray, shape: tuple[int, int]) -> Sparse:
    return Sparse((np.ones(edges.shape[1]), tuple(edges)), shape=shape)


def _components(edges: np.ndarray, count: int) -> np.ndarray:
    return connected_components(_pattern(edges, (count, count)), directed=False)[1]

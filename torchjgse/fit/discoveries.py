"""Keep the edges that pass a false discovery rate."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from torchjgse.fit.solution import Solution, Task
from torchjgse.fit.solving import Edges, solve_edges
from torchjgse.inference.edges import score_tests
from torchjgse.notes import decided, doubted
from torchjgse.options import asks_for_cuts


def keep_discoveries(solution: Solution, task: Task) -> Solution:
    """Return the network of the edges that pass the settings' ``fdr``, refitted."""
    source, settings, fitted = task.source, task.settings, solution.coefficients
    if settings.fdr is None:
        return solution
    layout, blocks = fitted.layout, fitted.blocks
    evidence = score_tests(source.panel(), fitted, settings.support)
    passed = [
        np.stack([tests.rows, tests.columns])[:, q_values <= settings.fdr]
        for tests, q_values in zip(
            (evidence.transitions, evidence.dependences), evidence.q_values(), strict=True
        )
    ]
    passed[1] = passed[1][
        :, settings.support.edges("dependence", passed[1][0], passed[1][1], source.device)
    ]
    notes = solution.notes + doubted(*evidence.doubts)
    notes += decided(
        f"Kept the {passed[0].shape[1]} transitions and {passed[1].shape[1]} dependences that pass "
        f"a false discovery rate of {settings.fdr:g}, and refitted them without a penalty."
    )
    if asks_for_cuts(settings.subnetworks):
        within = [blocks[layout.source(rows)] == blocks[columns] for rows, columns in passed]
        passed = [edges[:, kept] for edges, kept in zip(passed, within, strict=True)]
        if between := sum(int((~kept).sum()) for kept in within):
            notes += decided(f"Of those, {between} join two subnetworks and were left out.")

    ends = blocks[layout.source(np.hstack(passed))]
    blocks = _components(ends, blocks.max() + 1)[blocks]
    B, upper = _pattern(passed[0], layout.shape), _pattern(passed[1], (layout.p, layout.p))
    refitted = solve_edges(task, Edges.unpenalised(B, upper, fitted.B), blocks)
    converged, notes = solution.converged and refitted.converged, notes + refitted.notes
    return replace(solution, coefficients=refitted.coefficients, converged=converged, notes=notes)


def _pattern(edges: np.ndarray, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(edges.shape[1]), tuple(edges)), shape=shape)


def _components(edges: np.ndarray, count: int) -> np.ndarray:
    return connected_components(_pattern(edges, (count, count)), directed=False)[1]

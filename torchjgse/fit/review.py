"""Look at a finished network for reasons to doubt it. This warns, and never changes the fit."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from torchjgse.adjust import detection, subsample
from torchjgse.adjust.adjusting import Adjusted
from torchjgse.adjust.options import Adjust
from torchjgse.adjust.survey import Survey
from torchjgse.adjust.tails import Distances, fit_tails
from torchjgse.data.panel import MomentPanel
from torchjgse.data.rows import shortest_panel
from torchjgse.fit.solution import Solution, Task
from torchjgse.inference.diagnostics import ADVICE, Check, check_nodes
from torchjgse.inference.nodewise import strongest_z
from torchjgse.inference.summary import MOST_LISTED
from torchjgse.io.checks import complete_pairs
from torchjgse.network import Network
from torchjgse.notes import Notes, doubted
from torchjgse.penalty_names import family

_WIDE_GAP, _MANY_DEPENDENCES = 1.8, 2.5
"""A plain fit puts a factor to the test only if an eigenvalue is this many times the next, or if it
needed so many dependences a node. The test would slow the fits of clean series."""

_BROAD, _MANY_EDGES = 25, 3
"""A spike over this many nodes, which the fit needed so many edges a node for, is no hub. It needs
no test before a warning."""

_FULL, _MANY_NEIGHBOURS = 0.5, 10
"""A graph is nearly full with this share of the pairs, if that is so many neighbours a node."""


_MOST_PAIRS = 2_000
"""The diagnostics of a fit look at so many lagged pairs. `analysis.diagnostics` looks at all."""


class Review(NamedTuple):
    """The warnings, and the ``checks`` and ``evidence`` that `Provenance` keeps for a summary."""

    notes: Notes
    checks: list[list[Any]]
    evidence: list[list[Any]]


def review(network: Network, adjusted: Adjusted, solution: Solution, task: Task) -> Review:
    """Return all that there is to say of the finished network."""
    notes, checks = _doubts(network, adjusted, solution, task), []
    panel, fitted, order = task.source.panel(), solution.coefficients, adjusted.sample.order
    evidence = [
        [*map(int, order[[i, j]] if lag else np.sort(order[[i, j]])), lag, z]
        for i, j, lag, z in strongest_z(shortest_panel(task.source), fitted, MOST_LISTED)
    ]
    if not isinstance(panel, MomentPanel):
        panel = panel.take(torch.arange(min(len(panel.rows), _MOST_PAIRS), device=panel.device))
        found = check_nodes(panel, fitted, nodes := subsample.chosen_nodes(panel.p))
        for name, check in found.items():
            count = int(check.fails.sum())
            checks.append([name, count, len(nodes), ADVICE[name] * bool(count)])
        lagged = solution.choice.criterion and family(task.settings.penalty) != "average"
        if lagged and task.settings.support.has("transition"):
            notes += _misleading_past(found, 0 if notes.warnings else len(fitted.drives()[0]), task)
    unstable = int(network.spectral_radius >= 1)
    return Review(
        notes, [*checks, ["stability", unstable, 1, ADVICE["stability"] * unstable]], evidence
    )


def _misleading_past(checks: dict[str, Check], drives: int, task: Task) -> Notes:
    """Warn where most nodes have a past that makes false ``drives``, as yet unexplained."""
    if checks["filtering"].fails.mean() >= 0.5:
        return doubted(
            "The series look low-pass filtered or oversampled, so their lagged edges cannot be "
            "trusted. Fit them unfiltered, or set graphs='dependence'."
        )
    if checks["memory"].fails.mean() >= 0.5 and drives:
        return doubted(
            f"The residuals are autocorrelated: the nodes' own pasts reach further back than "
            f"lags={task.source.lags}, and drives may only stand in for them. Set lags='auto', or "
            "adjust='auto' for seasons."
        )
    return Notes()


def _doubts(network: Network, adjusted: Adjusted, solution: Solution, task: Task) -> Notes:
    notes, p, criterion = Notes(), network.p, solution.choice.criterion
    for_graph = criterion and family(task.settings.penalty) != "average"
    if criterion and not task.earlier and adjusted.survey and adjusted.used is None:
        notes += unadjusted(adjusted.survey, network)
    if for_graph:
        linked = network.jag.nnz // 2
        if p > 1 and not linked:
            notes += doubted(
                "No edge was found. Any links are too weak to be told from noise with this many "
                "rows."
            )
        is_full = linked > _FULL * math.comb(p, 2) and 2 * linked > _MANY_NEIGHBOURS * p
        # A penalty that is tuned for forecasts keeps many weak edges on purpose.
        if is_full and criterion == "evidence" and not (notes.warnings or task.earlier):
            notes += doubted(
                f"The graph is nearly full: {linked:,} of {math.comb(p, 2):,} node pairs are "
                "linked. A hidden driver, or effects that are not linear, link everything weakly. "
                "Trust the strongest edges, rank them with edge_tests, or try adjust='auto'."
            )
    if network.spectral_radius >= 1:
        notes += doubted(
            f"The fit is unstable (spectral radius {network.spectral_radius:.3f}), so its "
            "forecasts and impulse responses do not die out. Take differences of trending series."
        )
    return notes


def unadjusted(survey: Survey, network: Network, by_subject: bool = False) -> Notes:
    """Warn of all that the network should have been adjusted for, and was not.

    A fit ``by_subject`` allows for levels, and for noises whose sizes pass for heavy tails.
    """
    found = survey.find_terms(Adjust(season="auto", trend="auto", levels=by_subject or "auto"))
    signs, notes = [*found.described()], Notes()
    if _misses_a_factor(survey, found, network):
        signs.append("a common factor")
    if not by_subject and (tails := fit_tails(_distances(survey, network))).heavy():
        helps, reasons = survey.check_tails(found, "auto")
        signs += [f"heavy tails ({tails.degrees:.2g} degrees of freedom)"] * bool(helps)
        notes = doubted(*reasons.warnings)
    if not signs:
        return notes
    listed = " and ".join([", ".join(signs[:-1]), signs[-1]] if signs[1:] else signs)
    return notes + doubted(
        f"The series show {listed}, which this fit does not allow for, so many of its edges "
        "may be false. Set adjust='auto', or adjust=Adjust() to keep the plain model."
    )


def _misses_a_factor(survey: Survey, found: detection.Found, network: Network) -> bool:
    if (spike := detection.find_spike(survey.subsample, found)) is None:
        return False
    dependences = (network.standardized.Omega.nnz / network.p - 1) / 2
    edges = dependences + len(network.standardized.drives()[0]) / network.p
    if spike.gap >= _WIDE_GAP and spike.breadth >= _BROAD and edges >= _MANY_EDGES:
        return True
    suspect = spike.gap >= _WIDE_GAP or dependences >= _MANY_DEPENDENCES
    return suspect and survey.try_factors(found, False, (1, 1))[0].factors > 0


def _distances(survey: Survey, network: Network) -> Distances:
    """Return those of the first rows. A missing cell is taken to be as forecast."""
    model, lags = network.standardized, network.lags
    values = survey.sample.series[: subsample.MOST_CELLS // network.p + lags + 1]
    values = network.scaler.standardize(values)
    rows = complete_pairs(np.where(np.isnan(values).all(1, keepdims=True), np.nan, 0.0), lags)
    known, noise = np.nan_to_num(values), values[rows] - model.intercept
    for lag in range(1, lags + 1):
        noise -= known[rows - lag] @ model.B[model.layout.of_lag(lag)]
    if network.adjustment is not None:
        for lag, effects in enumerate(network.adjustment.effects):
            noise -= survey.timeline.inputs[rows - lag] @ effects
    cells, noise = np.isfinite(noise).sum(1), np.nan_to_num(noise)
    return Distances((noise @ model.Omega * noise).sum(1), cells)

"""Choose the shape and the levels of the penalties for a network that is not cut."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from torchjgse.data.panel import Panel
from torchjgse.io.checks import has_unit_root
from torchjgse.pipeline.caching import cached
from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.tuning import Choice
from torchjgse.pipeline.choosing.verdict import WORSE
from torchjgse.pipeline.large.fitting import Fit, SparseProblem
from torchjgse.pipeline.large.rows import Rows
from torchjgse.pipeline.large.search import search
from torchjgse.pipeline.large.terms import Found
from torchjgse.pipeline.notes import decided
from torchjgse.pipeline.penalties.posed import LOOSE
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work

_TUNING_NODES = 3_000
"""The levels are tuned on whole clusters with about this many nodes, and used for all."""

_TRAINING_SHARE = 0.75
_FEWEST_FOR_A_FOLD = 14

_USUAL_ERRORS = {"l1": 2.0, "adaptive": 1.0, "scad": 2.0, "mcp": 2.0, "own": 4.0}
"""Where each shape's search starts, in standard errors."""

_HALVINGS = (-3, 6)
"""How far a level may lie below and above that. The search has chosen the terms already, so that
lower levels all give much the same fit."""

_LEAST_GAIN = 1e-3
"""In deviance per node. Less is within the tolerance of the fits."""

_STRONG_DRIVES = 0.2
"""A joint fit that takes this share off the error of AR(1) is kept, whatever its faults."""


@dataclass(eq=False)
class Tuner:
    """A search over the levels, on the terms that were ``found`` in the ``panel``."""

    panel: Panel
    found: Found
    validation: Panel | None
    settings: Settings
    _posed: dict[tuple[Found, str], SparseProblem] = field(default_factory=dict, init=False)

    def choose(self) -> Choice:
        """Return the best, with every candidate that was tried."""
        penalties = self.settings.penalties
        rivals = penalties[:1]
        reason = "The penalty is adaptive: only held-out rows could speak for l1."
        if self._criterion("adaptive") in ("cv", "validation"):
            rivals, reason = penalties, "The {} penalty had the better held-out score."
        elif len(penalties) > 1 and (fault := self._fault_of_adaptive()):
            rivals, reason = ["own"], f"The penalty is own: {fault}."
        tried = [row for name in rivals for row in self._walk(name)]
        best = min(tried, key=lambda row: (not row["chosen"], row["score"]))
        for row in tried:
            row["chosen"] = row is best
        penalty, criterion = best["penalty"], best["criterion"]
        notes = decided(
            *[reason.format(penalty)] * (len(penalties) > 1),
            f"The strength of the {penalty} penalty was chosen by {criterion} "
            f"among {len(tried)} candidates.",
        )
        b, omega = (1.0 if math.isnan(x) else x for x in (best["lambda_b"], best["lambda_omega"]))
        return Choice(penalty, (b, omega), criterion, tried, notes)

    def _fault_of_adaptive(self) -> str | None:
        """Say what is wrong with the joint fit at its usual levels, if anything is.

        Under a persistent factor, Omega can take from B all that the nodes' own pasts explain.
        """
        if self.settings.graphs != "joint":
            return None
        problem, usual = self._pose(self.found, "adaptive"), self._usual("adaptive")
        if has_unit_root(problem.persistence, self.panel.n).mean() >= 0.5:
            return "most nodes wander, and a penalty on own lags would pull them to their means"
        fit = problem.fit("adaptive", (usual, usual), None, **LOOSE)
        if problem.excess_error(fit) < -_STRONG_DRIVES:
            return None
        if not fit.converged:
            return "the adaptive one did not converge, as when some noise follows from the rest"
        if (share := problem.overlooked(fit)) > WORSE:
            return f"each node's own past explained {share:.1%} of the adaptive one's errors"
        return None

    def _pose(self, found: Found, penalty: str) -> SparseProblem:
        if (found, penalty) not in self._posed:
            terms = found.terms(penalty, self.settings)
            problem = SparseProblem.pose(found.rows, terms, self.settings, self._nodes)
            self._posed[found, penalty] = problem
        return self._posed[found, penalty]

    def _usual(self, penalty: str) -> float:
        return _USUAL_ERRORS[penalty] / math.sqrt(self.panel.n)

    def _criterion(self, penalty: str) -> str:
        if self.validation is not None:
            return "validation"
        if self.settings.criterion != "auto":
            return self.settings.criterion
        # The candidates of l1 were picked from all pairs for their luck, which BIC would reward.
        return "cv" if penalty == "l1" and self.panel.n >= _FEWEST_FOR_A_FOLD else "ebic"

    @cached
    def _nodes(self) -> np.ndarray:
        clusters, stride = self.found.clusters, math.ceil(self.panel.p / _TUNING_NODES)
        return np.flatnonzero(clusters % stride == 0)[: 2 * _TUNING_NODES]

    @cached
    def _fold(self) -> tuple[Found, Rows]:
        """The search is repeated on the earlier pairs: its terms would flatter the later ones."""
        if (n := self.panel.n) < _FEWEST_FOR_A_FOLD:
            raise ValueError(
                f"criterion='cv' needs at least {_FEWEST_FOR_A_FOLD} complete pairs of rows, and "
                f"there are {n}; use criterion='ebic'."
            )
        end, alone = round(_TRAINING_SHARE * n), Work(dict, None, False, self.settings.progress)
        found = search(Rows.between(self.panel, 0, end), self.settings, alone)
        return found.within(self.found.blocks), Rows.between(self.panel, end, n)

    def _walk(self, penalty: str) -> list[dict[str, Any]]:
        """Move one level at a time while that helps, in ever shorter strides."""
        criterion, settings = self._criterion(penalty), self.settings
        found, test = self._fold if criterion == "cv" else (self.found, None)
        if self.validation is not None:
            test = Rows.between(self.validation, 0, self.validation.n)
        test = test and test.responses(self._nodes)
        problem, usual = self._pose(found, penalty), self._usual(penalty)
        growth = math.sqrt(self.panel.n / found.rows.n)  # With fewer pairs the noise is larger.
        tried: dict[tuple[int, ...], dict[str, Any]] = {}

        def score(position: tuple[int, ...]) -> float:
            if position not in tried:
                levels = usual * 2 ** (np.array(position) / settings.resolution)
                b, omega = np.where(settings.tuned, levels * growth, 1).tolist()
                fit = problem.fit(penalty, (b, omega), None, **LOOSE)
                b, omega = np.where(settings.tuned, levels, np.nan).tolist()
                row = {"penalty": penalty, "criterion": criterion, "lambda_b": b}
                tried[position] = (
                    row | {"lambda_omega": omega} | _judge(problem, fit, criterion, test)
                )
            return tried[position]["score"]

        low, high = (halvings * settings.resolution for halvings in _HALVINGS)
        best, stride, gain = (
            np.zeros(2, int),
            2 * settings.resolution,
            _LEAST_GAIN * len(self._nodes),
        )
        while stride > 1:
            stride = (stride + 1) // 2
            for axis in np.eye(2, dtype=int)[list(settings.tuned)]:
                for step in (-stride * axis, stride * axis):
                    origin = best
                    while (
                        score(tuple(ahead := (best + step).clip(low, high)))
                        < score(tuple(best)) - gain
                    ):
                        best = ahead
                    if best is not origin:
                        break
        return [row | {"chosen": position == tuple(best)} for position, row in tried.items()]


def _judge(problem: SparseProblem, fit: Fit, criterion: str, test: Rows | None) -> dict[str, Any]:
    (nodes, predictors), n = problem.drives.shape, problem.rows.n
    loss, edges = problem.loss(fit, test), (int(fit.B.count_nonzero()), _links(fit.Omega))
    counts = criteria.Tally(loss / 2, *edges, nodes, False, fit.converged)
    if test is not None:
        score = test.n * loss
    elif criterion == "bic":
        score = criteria.bic(counts, n)
    else:
        score = criteria.extended_bic(counts, n, (nodes * predictors, math.comb(nodes, 2)))
    return {"score": float(score), "df": counts.df, "converged": fit.converged, "saturated": False}


def _links(Omega: csr_array) -> int:
    return int(Omega.count_nonzero() - Omega.shape[0]) // 2

"""The family of models that is averaged, in groups that are fitted together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.panel import Panel
from torchjgse.exceptions import recording
from torchjgse.fit.average.ridges import Autoregressions, Ridges
from torchjgse.fit.learned import method as learned
from torchjgse.fit.penalties.posed import LOOSE
from torchjgse.fit.solution import Task
from torchjgse.fit.tuned import method as tuned
from torchjgse.network import Coefficients

_MOST_PREDICTORS, _MOST_NODES = 400, 1_000
"""Others' lags reach as far as keeps to so many predictors. A ridge links all pairs, and its time
grows with their cube, so with more nodes than the second there is none."""

_SPARSE_LAGS = 5
"""The sparse members look no further back. The ridges are better at many weak lags."""


class Fitted(Protocol):
    """Some members, fitted to the same rows."""

    def errors(self, panel: Panel) -> Tensor:
        """Return the summed squared errors on other rows, ``(members, p)``."""

    def combined(self, weights: Tensor) -> tuple[csr_array, np.ndarray]:
        """Return B and the intercept of the members' sum, with ``(members, p)`` weights."""


class Group(NamedTuple):
    """Members that look ``lags`` rows back."""

    names: list[str]
    lags: int
    fit: Callable[[Panel], Fitted]


def family(task: Task, level: float) -> list[Group]:
    """Return the groups that the support allows. ``level`` is that of the lasso."""
    support, (p, lags) = task.settings.support, task.settings.support.layout
    nodes, near = np.arange(p), min(lags, max(_MOST_PREDICTORS // p, 1))
    allowed = torch.from_numpy(support.allows("transition", nodes, nodes)).to(task.source.device)
    groups = [Group(Autoregressions.names(), lags, partial(Autoregressions.of, allowed=allowed))]
    if p == 1 or not support.has("transition"):
        return groups
    if task.settings.strategy == "dense" and p <= _MOST_NODES and not support.narrows("transition"):
        groups.append(Group(Ridges.names(), near, Ridges.of))
    sparse = partial(Sparse.of, task=task, level=level)
    return [*groups, Group(["lasso", "learned graph"], min(near, _SPARSE_LAGS), sparse)]


@dataclass(frozen=True, eq=False)
class Sparse:
    """The lasso that spares own lags, and the learned graph. One that failed is None."""

    networks: list[Coefficients | None]
    device: torch.device

    @classmethod
    def of(cls, panel: Panel, task: Task, level: float) -> Self:
        """Fit both. With fewer pairs the noise is larger, and the ``level`` follows it."""
        support = task.settings.support.with_lags(panel.lags)
        settings = replace(task.settings.plain(support), lags=panel.lags, q=None, progress=False)
        settings = replace(settings, **LOOSE)
        cuts = None if settings.strategy == "dense" else settings.subnetworks
        level *= (task.source.n / panel.n) ** 0.5
        lambda_b, lambda_omega = torch.tensor(
            [level, 1.0], dtype=torch.float64, device=panel.device
        )
        lasso = replace(
            settings, penalty="own", prior=None, lambda_b=lambda_b, lambda_omega=lambda_omega
        )
        lasso = replace(lasso, support=replace(support, graphs=("transition",)), subnetworks=cuts)
        networks: list[Coefficients | None] = []
        for method, own in ((tuned.fit, lasso), (learned.fit, settings)):
            try:
                with recording(silent=True):  # Its held-out error judges it, however it ended.
                    networks.append(method(Task(panel, own, task.work)).coefficients)
            except ValueError:  # Such as a column that is constant in this fold.
                networks.append(None)
        return cls(networks, panel.device)

    def errors(self, panel: Panel) -> Tensor:
        failed = torch.full((panel.p,), torch.inf, dtype=torch.float64, device=self.device)
        worth = panel.n / len(panel.rows)
        return torch.stack(
            [
                worth * panel.residuals(own.B, own.intercept).square().sum(1) if own else failed
                for own in self.networks
            ]
        )

    def combined(self, weights: Tensor) -> tuple[csr_array, np.ndarray]:
        pairs = list(zip(self.networks, weights.cpu().numpy(), strict=True))
        if any(own is None and shares.any() for own, shares in pairs):
            raise ValueError(
                "A sparse member of the average has no finite solution on all the rows. Drop "
                "copied columns, or set penalty='minnesota'."
            )
        p = weights.shape[1]
        parts = [(own.B * shares, own.intercept * shares) for own, shares in pairs if own]
        B, intercepts = zip(*parts or [(csr_array((p, p)), np.zeros(p))], strict=True)
        return csr_array(sum(B[1:], B[0])), np.sum(intercepts, 0)

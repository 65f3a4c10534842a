"""Alternate between listing candidates, learning their prior, and sweeping."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from torchjgse.data.rows import Rows
from torchjgse.data.support import GRAPHS, Graph
from torchjgse.fit.learned.candidates import Renewal
from torchjgse.fit.learned.errors import inflation
from torchjgse.fit.learned.odds import Odds
from torchjgse.fit.learned.scan import scan
from torchjgse.fit.learned.sweeps import Sweeps
from torchjgse.fit.solution import Task
from torchjgse.solvers.precision_guard import full_precision

_SWEEPS = 4
"""After each renewal. Twice as many gained 0.002 of F1."""

_RENEWALS = 3
"""Of the prior. Each lets the sure edges reach their neighbours' neighbours."""


@dataclass(eq=False)
class Posterior:
    """The ``sweeps`` as they stand, and the ``odds`` under which their candidates were listed."""

    task: Task
    sweeps: Sweeps
    odds: dict[Graph, Odds] = field(default_factory=dict)

    def scan(self, graph: Graph) -> csr_array:
        """Return the node pairs whose entries of this graph would explain the most."""
        support, rows, p = self.task.settings.support, self.sweeps.rows, self.task.source.p
        found = csr_array((p, p))
        if support.has(graph):
            errors = self.sweeps.errors()
            for lag, table in enumerate(rows.past.split(p) if graph == "transition" else [errors]):
                allows = partial(support.allows, graph) if support.narrows(graph) else None
                found = found + scan(table, errors, lag * p, rows.n, allows, self.task.work)
        return found

    def renew(self, graphs: tuple[Graph, ...], found: csr_array, seed: int | None = None) -> None:
        """List the candidates of these graphs anew, and sweep over them."""
        settings = self.task.settings
        renewal = Renewal(self.sweeps, settings.support, found, settings.prior, seed)
        self.sweeps.relist(renewal.lists(tuple(filter(settings.support.has, graphs))))
        self.sweeps.sweep(_SWEEPS)
        self.odds |= renewal.odds


def learn(task: Task, errors: tuple[float | None, float | None] = (None, None)) -> Posterior:
    """Return the posterior of both graphs. Standard ``errors`` that are None are estimated.

    Own lags come first and Omega last. Omega would otherwise take the correlation that persistent
    series inherit from their past, and B might never win it back.
    """
    source, settings = task.source, task.settings
    bar = settings.bar("Learning the prior", total=2 + _RENEWALS)
    with full_precision(source.device), bar:
        posterior = Posterior(task, Sweeps.start(Rows.of(source)))
        sweeps, layout = posterior.sweeps, settings.support.layout
        rows = np.arange(layout.size)
        rows = rows[settings.support.allows("transition", rows, layout.source(rows))]
        ends = layout.source(rows), rows
        own = csr_array((np.zeros(len(rows)), ends), layout.shape[::-1])
        sweeps.relist({"transition": own})
        sweeps.sweep(2)
        posterior.renew(GRAPHS[:1], posterior.scan("transition"))
        bar.update()
        posterior.renew(GRAPHS, posterior.scan("dependence"))
        bar.update()
        factors = inflation(sweeps, source.panel()) if None in errors else (1.0, 1.0)
        pairs = zip(errors, factors, strict=True)
        sweeps.set_errors(*(given or (factor / source.n) ** 0.5 for given, factor in pairs))
        found = posterior.scan("transition") + posterior.scan("dependence")
        for _ in range(_RENEWALS):
            posterior.renew(GRAPHS, found, settings.seed)
            found = csr_array(found.shape)
            bar.update()
    return posterior

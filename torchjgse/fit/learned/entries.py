"""The listed entries of one graph, with their posterior."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.fit.learned.regressions import Lists, Normals, Sites
from torchjgse.fit.learned.slab import Slab
from torchjgse.linalg.sparse import at, row_of_each, with_values


@dataclass(frozen=True, eq=False)
class Entries:
    """The candidates of one graph, with a row of ``listed`` for each target.

    Attributes
    ----------
    listed : csr_array
    lists : Lists
        The same, on the device.
    slab : Slab
    kind, prior : Tensor
        Each entry's row of the slab's weights (see `kinds`), and its prior log-odds.
    error : float
        The standard error of a correlation, which sets the scale of the slab.
    value : Tensor
        Each entry's coefficient in its target's regression, on rows of unit length.
    sites : Sites
    cavity : Normals
        What the data say of each entry, on the scale of the slab.
    log_odds : Tensor
        Its posterior log-odds of being an edge.
    freedom : Tensor
        The share of the independent rows that each node's regression uses up.
    """

    listed: csr_array
    lists: Lists
    slab: Slab
    kind: Tensor
    prior: Tensor
    error: float
    value: Tensor
    sites: Sites
    cavity: Normals
    log_odds: Tensor
    freedom: Tensor

    @classmethod
    def empty(cls, shape: tuple[int, int], kinds: int, error: float, device: torch.device) -> Self:
        """Return a graph with no candidate."""
        listed, none = csr_array(shape), torch.zeros(0, dtype=torch.float32, device=device)
        lists, slab = Lists.of(listed, device), Slab.flat(error, kinds, device)
        state = none, Sites(none, none), Normals(none, none), none, none.new_zeros(shape[0])
        return cls(listed, lists, slab, none.long(), none, error, *state)

    def kinds(self, rows: np.ndarray, targets: np.ndarray) -> Tensor:
        """Return which slab each entry has. Each lag has two: for others' past, and for own."""
        lag, source = np.divmod(rows, self.listed.shape[0])
        return self._send(2 * lag + (source == targets)).long()

    def relisted(self, listed: csr_array, weight: Tensor) -> Self:
        """Go on with the candidates whose prior log-odds are ``listed``. New ones start at zero.

        ``weight`` is the precision of an entry of each node.
        """
        lists, ends = Lists.of(listed, weight.device), (listed.indices, row_of_each(listed))
        prior, places = self._send(listed.data).float(), self._send(self._places(*ends))
        shut = Sites.shut(weight[lists.pattern.rows])
        olds = zip((self.value, *self.sites), (0 * prior, *shut), strict=True)
        value, *sites = (_taken(old, places, new) for old, new in olds)
        state: dict[str, Any] = {"prior": prior, "log_odds": prior, "sites": Sites(*sites)}
        return replace(
            self, listed=listed, lists=lists, kind=self.kinds(*ends), value=value, **state
        )

    def evidence(
        self, rows: np.ndarray, targets: np.ndarray, estimate: Tensor, variance: Tensor
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log Bayes factors of any entries, and `log_odds_at` them.

        The ``estimate`` and its ``variance`` serve for those that are not listed.
        """
        places = self._places(rows, targets)
        pairs = zip(self.cavity, (estimate, variance), strict=True)
        estimate, variance = (_taken(old, self._send(places), new) for old, new in pairs)
        evidence = self.slab.evidence(estimate, variance, self.kinds(rows, targets))
        return evidence.cpu().double().numpy(), self._log_odds[places]

    def log_odds_at(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the log-odds of these entries, or NaN where they are not listed."""
        return self._log_odds[self._places(rows, targets)]

    def pairs(self, bar: float, values: np.ndarray | None = None) -> csr_array:
        """Add up the ``values``, or else count the entries, with log-odds above ``bar``.

        The result has a row for each target and a column for each other node.
        """
        p, targets = self.listed.shape[0], row_of_each(self.listed)
        sources = self.listed.indices % p
        keep = (self._log_odds[1:] > bar) & (sources != targets)
        values = np.ones(keep.sum(), np.float32) if values is None else values[keep]
        return csr_array((values, (targets[keep], sources[keep])), (p, p))

    def squared_z(self) -> np.ndarray:
        """Return the square of each entry's estimate, in standard errors."""
        return (self.cavity.mean.square() / self.cavity.variance).cpu().double().numpy()

    def log_evidence(self) -> float:
        """Return roughly the log of the marginal likelihood, over that of a graph with no edge."""
        softplus = torch.nn.functional.softplus
        return float((softplus(self.log_odds) - softplus(self.prior)).sum())

    @cached
    def _log_odds(self) -> np.ndarray:
        return np.append(np.nan, self.log_odds.cpu().numpy())

    def _places(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return where these entries are listed, from 1; or 0 if they are not."""
        return at(with_values(self.listed, np.arange(1, self.listed.nnz + 1)), targets, rows)

    def _send(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.value.device)

    def weighed(self, fit: Normals, cavity: Normals, pooled: Normals, unit: Tensor | float) -> Self:
        """Weigh the entries against their prior, then move the sites and the slab to match.

        ``fit`` and ``cavity`` are the regressions'. ``unit`` takes them to the scale of the slab,
        on which ``pooled`` is all that the data say of each entry.
        """
        found = self.slab.posterior(*pooled, self.prior, self.kind)
        wanted = Normals(found.mean / unit, found.variance / unit**2)
        return replace(
            self,
            slab=self.slab.learned(found.counts),
            sites=Sites.matching(cavity, fit, wanted),
            cavity=pooled,
            log_odds=found.log_odds,
            freedom=self.lists.by_node(1 - fit.variance * self.sites.precision) * self.error**2,
        )


def _taken(old: Tensor, places: Tensor, new: Tensor) -> Tensor:
    """Return the ``old`` values at ``places``, which count from 1; and the ``new`` ones at 0."""
    return torch.nn.functional.pad(old, (1, 0))[places].where(places > 0, new)

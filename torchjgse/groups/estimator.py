"""`GroupJGSE`: a network for each subject, behind scikit-learn's interface."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from torchjgse.adjust.options import Adjust, as_adjust
from torchjgse.estimator import JGSE
from torchjgse.exceptions import recording
from torchjgse.files import PathLike
from torchjgse.groups import storage
from torchjgse.groups.networks import ROUNDING, fit_networks
from torchjgse.network import Network, Provenance

_EDGE = ["source", "target", "graph", "lag"]

_FEWEST_BETWEEN = 10
"""Among fewer subjects, only a correlation above 0.8 could be told from chance."""


class GroupJGSE(BaseEstimator):
    """A network that subjects share, and for each subject that network with a few changes.

    Each subject has levels of their own, and may change edges of either graph and the size of each
    node's noise. How often and how far subjects differ is learned, so there is nothing to tune.
    It takes up to 500 nodes times lags, and is meant for up to about 100.

    Parameters
    ----------
    lags, max_lags, incomplete, adjust, robust, device, progress
        As for `JGSE`, except that levels are always adjusted for. What is "auto" is decided once,
        and seasons, trends, factors and inputs act alike on everyone.

    Attributes
    ----------
    shared_ : Network
        The typical subject's. An edge that only a few have is not in it.
    subjects_ : dict
        Each subject's `Network`, by name, in the order given.
    between_ : Network
        The partial correlations among the subjects' levels, with each subject as one row. It is
        fitted on first use, and needs at least 10 subjects.
    converged_ : bool
    decisions_, warnings_ : list of str
    metadata_ : dict
        Plain values that are saved with the networks.

    Examples
    --------
    >>> from torchjgse import GroupJGSE, simulate
    >>> series = simulate(4, 300).series
    >>> group = GroupJGSE().fit({"a": series[:150], "b": series[150:]})
    >>> list(group.subjects_)
    ['a', 'b']
    """

    def __init__(
        self,
        *,
        lags: int | str = 1,
        max_lags: int = 5,
        incomplete: str = "auto",
        adjust: Adjust | str | None = None,
        robust: str | None = None,
        device: torch.device | str | None = None,
        progress: bool = False,
    ) -> None:
        self.lags = lags
        self.max_lags = max_lags
        self.incomplete = incomplete
        self.adjust = adjust
        self.robust = robust
        self.device = device
        self.progress = progress

    def fit(self, series: Any, y: None = None, *, inputs: Any = None) -> Self:
        """Fit a mapping from each subject's name to their series, which may be a list of runs.

        ``series`` may also be what `read_series` gives for several subjects, or a frame with the
        subjects in its index. In a plain list, or a ``(subjects, time, nodes)`` array, each run is
        a subject, named by its number. ``inputs`` come in the form of the series. ``y`` is ignored.
        """
        self._adopt(*fit_networks(series, inputs, self.get_params()))
        return self

    @cached_property
    def between_(self) -> Network:
        check_is_fitted(self)
        if len(self.subjects_) < _FEWEST_BETWEEN:
            raise NotFittedError(
                f"between_ takes each subject as one row, and needs {_FEWEST_BETWEEN} of them; "
                f"there are {len(self.subjects_)}."
            )
        levels = np.array([network.scaler.center for network in self.subjects_.values()])
        # Sorted by a number that says nothing of them, the subjects' given order cannot matter.
        levels = levels[np.argsort(np.sin(1e3 * np.square(levels - levels.mean(0)).sum(1)))]
        rows = np.vstack([levels[-1:], levels])  # A fit takes the first row only as a past.
        with recording(silent=True):  # Its checks are for series in time.
            network = JGSE(graphs="dependence", adjust=Adjust()).fit(rows).network_
        return replace(network, names=self.shared_.names, history=None)

    def changes(self) -> pd.DataFrame:
        """Return a row for each edge in which a subject departs from the shared network.

        The columns are ``subject``, then ``source``, ``target``, ``graph``, ``lag`` and ``weight``
        as in `Network.edges`, and ``shared``, the shared weight. An absent edge has weight 0.
        """
        check_is_fitted(self)
        shared = _weights(self.shared_).rename(columns={"weight": "shared"})
        tables = []
        for name, network in self.subjects_.items():
            both = _weights(network).merge(shared, "outer", _EDGE).fillna(0.0)
            size = (both["weight"] - both["shared"]).abs().sort_values(ascending=False)
            changed = both.loc[size.index[size > ROUNDING]]
            tables.append(changed.assign(subject=[name] * len(changed)))
        table = pd.concat([own for own in tables if len(own)] or tables, ignore_index=True)
        return table[["subject", *_EDGE, "weight", "shared"]]

    def save(self, path: PathLike) -> None:
        """Write all the networks to one file, whole or not at all."""
        check_is_fitted(self)
        storage.save(replace(self.shared_, metadata=self.metadata_), self.subjects_, path)

    @classmethod
    def load(cls, path: PathLike, *, device: torch.device | str = "cpu") -> Self:
        """Read what `save` wrote. Any later fit is on ``device``."""
        shared, subjects = storage.load(path)
        group, saved = cls(), (shared.provenance or Provenance()).options
        options = {name: saved[name] for name in group.get_params() if name in saved}
        if options.get("device") is not None or str(device) != "cpu":
            options["device"] = str(device)
        if isinstance(options.get("adjust"), dict):
            try:
                options["adjust"] = as_adjust(options["adjust"])
            except ValueError:
                raise storage.damaged(path, "its option adjust is not valid") from None
        group.set_params(**options)._adopt(shared, subjects)
        return group

    def _adopt(self, shared: Network, subjects: dict[Hashable, Network]) -> None:
        facts = shared.provenance or Provenance()
        self.shared_, self.subjects_, self.metadata_ = shared, subjects, shared.metadata
        self.__dict__.pop("between_", None)
        self.converged_ = facts.converged
        self.decisions_, self.warnings_ = facts.decisions, facts.warnings


def _weights(network: Network) -> pd.DataFrame:
    # Two empty columns of Arrow's strings cannot be merged, as those of objects can.
    edges = network.edges()[[*_EDGE, "weight"]]
    return edges.astype(dict.fromkeys(edges.select_dtypes(exclude="number"), object))

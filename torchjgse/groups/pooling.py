"""Fit everyone as one network, which settles the lags and how the series are adjusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchjgse.adjust.options import Adjust, as_adjust
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.adjust.survey import Survey
from torchjgse.data.subjects import Subjects
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.fit.configure import check_options, find_device, place
from torchjgse.fit.preparing import prepare
from torchjgse.fit.review import unadjusted
from torchjgse.fit.rough import RoughFit
from torchjgse.groups.products import Products
from torchjgse.memory import require_memory
from torchjgse.network import Coefficients, Network

MOST_PREDICTORS = 500
"""Of nodes times lags. Every subject has dense matrices, and a sweep's work grows as the cube."""

_COPIES = 30
"""About how many matrices of B's width a subject needs at a time."""


def device_of(options: dict[str, Any], series: Any) -> torch.device:
    """Check the options, and return the device that they ask for, or else that of a tensor."""
    first = next(iter(series.values()), None) if isinstance(series, Mapping) else series
    return find_device(place(check_options(JGSE(**options).get_params()), first).device)


@dataclass(frozen=True, eq=False)
class Pooled:
    """The network of everyone, their rows as it adjusts them, and each subject's products."""

    subjects: Subjects
    network: Network
    panel: AdjustedPanel
    products: Products

    def with_graphs(self, B: Tensor, Omega: Tensor) -> Network:
        """Return the network with other graphs, about the same mean, seasons, trend and drivers."""
        scaled, own, p = self.network.standardized, self.network.adjustment, self.network.p
        assert own is not None
        # What the old B passed on of each known term and the new one does not, the term takes over.
        shift = self._past_on_known @ (scaled.B.toarray() - B.numpy())
        drivers, inputs = len(self.panel.drivers), own.effects.shape[1]
        constant, now, terms, past = np.split(shift, np.cumsum([1, drivers, len(own.known)]))
        by_lag = np.vstack([now, past]).reshape(scaled.lags + 1, drivers, p)
        effects, loadings = own.effects + by_lag[:, :inputs], own.loadings + by_lag[:, inputs:]
        sparse_B, sparse_Omega = (scipy.sparse.csr_array(part.numpy()) for part in (B, Omega))
        return replace(
            self.network,
            standardized=Coefficients(
                sparse_B, sparse_Omega, scaled.intercept + constant[0], np.zeros(p, dtype=np.int64)
            ),
            adjustment=replace(own, known=own.known + terms, effects=effects, loadings=loadings),
            known_communities=None,
            known_radius=None,
        )

    def refilled(self, B: Tensor, Omega: Tensor) -> Products:
        """Return the products with each subject's unknown cells filled under their own graphs."""
        subjects, panels = self.subjects, []
        for number, graphs in enumerate(zip(B.cpu(), Omega.cpu(), strict=True)):
            runs, inputs = subjects.one(number)
            own = self.with_graphs(*graphs).panel(runs, inputs=inputs)
            if isinstance(own, AdjustedPanel):  # Or else the subject has no lagged pair.
                panels.append(replace(own, owners=torch.full_like(own.owners, number)))
        return Products.of(subjects, _end_to_end(panels), B.device)

    @cached_property
    def _past_on_known(self) -> np.ndarray:
        """The coefficients of X on the columns that were partialled out of it."""
        panel, (vectors, to_columns) = self.panel, self.panel.basis
        past = torch.cat([panel.weighted(panel.values, lag + 1) for lag in range(panel.lags)])
        return to_columns @ (past.double() @ vectors).T.numpy()


def pool(subjects: Subjects, options: dict[str, Any], device: torch.device) -> Pooled:
    """Fit the subjects with levels of their own, and whatever else ``options`` adjust for."""
    lags = options["lags"]
    _require_room(subjects, 1 if isinstance(lags, str) else lags, device)
    subjects.refuse_unusable()
    runs, inputs = subjects.together()
    # This fit is only a start, and a model for the unknown cells: a light penalty will do.
    level = math.sqrt(math.log1p(subjects.p) / max(sum(map(len, runs.values)), 1))
    adjust = replace(as_adjust(options["adjust"]) or Adjust(), levels=True)
    estimator = JGSE(lambda_b=level, lambda_omega=level, q=None, subnetworks=None)
    estimator.set_params(**options | {"device": device, "adjust": adjust})
    network = estimator.fit(runs, inputs=inputs).network_
    _require_room(subjects, network.lags, device)
    panel = network.panel(runs, inputs=inputs)
    assert isinstance(panel, AdjustedPanel)
    return Pooled(subjects, network, panel, Products.of(subjects, panel, device))


def warn_of_unadjusted(subjects: Subjects, options: dict[str, Any], shared: Network) -> None:
    """Warn of seasons, a trend or a factor, unless the user said what to adjust for."""
    if options["adjust"] is not None or not subjects.names:
        return
    runs, inputs = subjects.together()
    settings = replace(check_options(JGSE(**options).get_params()), lags=shared.lags, device="cpu")
    with recording(silent=True):  # The pooled fit has said what it found in the series.
        sample = prepare(runs, inputs, settings)
        survey = Survey.of(sample, settings, partial(RoughFit, settings))
        notes = unadjusted(survey, shared, by_subject=True)
    for message in notes.warnings:
        warn(message, FitWarning)


def _end_to_end(panels: list[AdjustedPanel]) -> AdjustedPanel:
    """Join panels, so that the known terms are partialled out of all of them together."""
    layers = max(own.layers for own in panels)
    starts = accumulate((len(own.owners) for own in panels), initial=0)
    parts = [
        {
            "values": pad(own.values, (0, 0, 0, layers - own.layers)),
            "drivers": pad(own.drivers, (0, 0, 0, layers - own.layers)),
            "rows": own.rows + start,
            **{name: getattr(own, name) for name in ("ages", "terms", "weights", "owners")},
        }
        for own, start in zip(panels, starts, strict=False)
    ]
    joined: dict[str, Any] = {name: torch.cat([x[name] for x in parts], -1) for name in parts[0]}
    return replace(panels[0], **joined)


def _require_room(subjects: Subjects, lags: int, device: torch.device) -> None:
    count, size = len(subjects.names), subjects.p * lags
    remedy = "choose fewer nodes or lags, or pool the subjects with JGSE"
    if size > MOST_PREDICTORS:
        raise ValueError(
            f"Networks by subject take at most {MOST_PREDICTORS} nodes times lags, and "
            f"{subjects.p} nodes at {lags} lag(s) are {size}; {remedy}."
        )
    what = f"A network for each of {count} subjects"
    require_memory(8 * _COPIES * count * size**2, what, remedy, device=device)

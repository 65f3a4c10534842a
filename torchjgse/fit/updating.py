"""`JGSE.partial_fit`: add rows to the moments that a fit remembers, and fit those."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchjgse.adjust.adjusting import Adjusted
from torchjgse.data.history import History, Running
from torchjgse.data.panel import MomentPanel
from torchjgse.data.sample import Sample, as_arrays, join_runs
from torchjgse.data.series import Runs
from torchjgse.exceptions import DataWarning, quote_names, recording, warn
from torchjgse.fit.configure import choose_penalty, fit_to
from torchjgse.fit.driver import Data, finish, run
from torchjgse.fit.finishing import MOST_REMEMBERED, needs_rows
from torchjgse.fit.settings import Settings
from torchjgse.fit.solution import Earlier, Task
from torchjgse.fit.work import Work
from torchjgse.io.checks import FEWEST_PAIRS, warn_of_mistakes
from torchjgse.io.checks.unusable import LONG_RUN
from torchjgse.io.runs import marks
from torchjgse.network import Network, Provenance
from torchjgse.notes import Notes, decided, doubted
from torchjgse.options import check_number

_RETUNE_AT = 4
"""The levels are searched again once the lagged pairs have grown or shrunk by this factor."""

_DEPARTURE, _JUMP = 4, 15
"""New rows depart if their squared errors average so many variances of the series, beyond one jump
of so many deviations. A forecast that knew only the mean would average 1."""

_WORTH_A_WARNING = 0.1
"""The share of lagged pairs that gaps may cost before a fit that fills them in is advised."""


@torch.no_grad()
def update(last: Network | None, rows: Any, settings: Settings, half_life: float | None) -> Network:
    """Return the network of ``rows`` and of all that ``last`` was fitted on."""
    decay = 1.0 if half_life is None else 0.5 ** (1 / check_number("half_life", half_life))
    if settings.strategy == "auto":
        settings = replace(settings, strategy="dense")
    if last is None:
        return _begin(rows, settings, decay)
    history, facts = _history_of(last, settings), last.provenance or Provenance()
    runs, several = last.runs(rows), isinstance(rows, list | tuple) and np.ndim(rows[0]) >= 2
    if hasattr(rows, "attrs") and marks.ignores_gaps(rows):
        runs = replace(runs, times=None)
    longer = history.extended(runs, last.scaler, decay, follows=not several)
    worth, before = longer.running.worth, max(history.tuned_on, 1)
    outgrown = not before / _RETUNE_AT < worth < before * _RETUNE_AT
    retune = any(settings.tuned) and outgrown
    notes = _explain(longer, settings) + _losses(history, longer, runs, facts, settings)
    with recording() as departures:
        _warn_of_departures(last, runs)
    network = _refit(last, longer.running, settings, notes, retune)
    # Doubtful rows stay in the moments, unless they fade.
    doubts = list(dict.fromkeys([*facts.data_warnings * (decay == 1), *departures]))
    facts = network.provenance or facts
    facts = replace(facts, data_warnings=doubts, warnings=[*doubts, *facts.warnings])
    network = replace(network, provenance=facts)
    return replace(network, history=replace(longer, tuned_on=worth) if retune else longer)


def _warn_of_departures(last: Network, runs: Runs) -> None:
    """Give new rows the checks of a fit, and hold them against the network of the earlier ones."""
    series, names = join_runs(runs.values), np.array(last.node_names, dtype=object)
    values = last.scaler.standardize(series)
    last_rows = np.vstack([np.full((last.lags, last.p), np.nan), values])
    past = (last_rows[last.lags - lag : -lag] for lag in range(1, last.lags + 1))
    noise = values - np.hstack(list(past)) @ last.standardized.B - last.standardized.intercept
    if (
        last.p > 1
        and len(series) >= LONG_RUN
        and (np.fmax.reduce(series) > np.fmin.reduce(series)).all()
    ):
        with recording() as said:
            robust = bool(len(last.scaler.knots))
            warn_of_mistakes(
                series, names.astype(str), True, robust, runs=[*map(np.asarray, runs.values)]
            )
        if said:
            return
    assert last.history is not None
    spread = np.sqrt(last.history.running.moments(last.scaler).yy.diagonal().numpy())
    squares = np.nansum(np.where(np.isnan(noise), values, noise) ** 2, 0) / spread**2
    if (odd := squares > _DEPARTURE * len(series) + _JUMP**2).any():
        warn(
            f"In the new rows, columns {quote_names(names[odd])} lie far from what earlier rows "
            "forecast, as after a jump, a change of units or a code for missing values. That can "
            "dominate the fit. Check them, or set robust='winsorize'.",
            DataWarning,
        )


def _begin(rows: Any, settings: Settings, decay: float) -> Network:
    """Fit the first rows as `fit` does, and remember them however many nodes they have."""
    runs = as_arrays(rows)
    _require_moments_suffice(settings, has_inputs=False)
    network = run(Data(runs), settings)
    if network.history is not None and decay == 1:
        return network
    facts, blank = network.provenance or Provenance(), History.empty(network.p, network.lags)
    history = blank.extended(runs, network.scaler, decay, follows=False)
    history = replace(history, tuned_on=facts.n_pairs)
    if decay < 1:
        notes = decided(*facts.decisions) + _explain(history, settings)
        network = _refit(network, history.running, settings, notes)
    return replace(network, history=history)


def _refit(
    last: Network, running: Running, settings: Settings, notes: Notes, retune: bool = False
) -> Network:
    """Return the network of ``running``, whose rows went through the robust map of ``last``."""
    if running.worth < FEWEST_PAIRS:
        raise ValueError(
            f"Too few rows: their complete lagged pairs are worth {running.worth}, and at least "
            f"{FEWEST_PAIRS} are needed."
        )
    scaler = running.scaler(last.scaler, settings.standardize)
    blank = Sample.on_scale(Runs([np.empty((0, last.p))], last.names), None, scaler, last.lags)
    blank = replace(blank, device=torch.device(settings.device or "cpu"))
    source = MomentPanel.of(running.moments(scaler).to(blank.device), blank.labels)
    earlier = Earlier.of(last, blank.order, retune)
    settings = fit_to(choose_penalty(settings, False, earlier.facts), blank)
    with recording() as warned:
        adjusted = Adjusted(source, blank, None, settings.adjust)
        network = finish(Task(source, settings, Work(), None, earlier), adjusted, notes, warned)
    worth = None if running.worth == running.count else running.worth
    facts = replace(network.provenance or Provenance(), n_pairs=running.count, worth=worth)
    return replace(network, provenance=facts, metadata=last.metadata)


def _history_of(last: Network, settings: Settings) -> History:
    has_inputs = last.input_effects is not None
    _require_moments_suffice(
        replace(settings, strategy="tiled") if last.tiled else settings, has_inputs
    )
    if last.history is None or last.provenance is None:
        raise ValueError(
            "This fit did not keep the moments of its rows: fit keeps those of a plain model with "
            f"up to {MOST_REMEMBERED:,} nodes times (lags + 1), and earlier releases kept none. "
            "Give all the rows so far to partial_fit of a new JGSE, and go on from there."
        )
    facts = last.provenance
    same = {
        "lags": settings.lags in ("auto", last.lags),
        "robust": settings.robust == facts.options.get("robust"),
        "standardize": settings.standardize == facts.options.get("standardize"),
        "penalty": not any(settings.tuned) or settings.penalty in ("auto", facts.penalty),
        "lambda_b": not settings.tuned[0] or facts.lambda_b is not None,
        "lambda_omega": not settings.tuned[1] or facts.lambda_omega is not None,
    }
    if changed := [name for name, holds in same.items() if not holds]:
        raise ValueError(
            f"{changed[0]} has changed since the earlier rows were fitted, and they are gone. Set "
            "it back, or fit all the rows again."
        )
    return last.history


def _require_moments_suffice(settings: Settings, has_inputs: bool) -> None:
    if name := needs_rows(settings, has_inputs):
        raise ValueError(
            f"partial_fit keeps only the p-by-p moments of earlier rows, which rules out {name}. "
            "Call fit on all the rows, or on the latest ones."
        )


def _explain(history: History, settings: Settings) -> Notes:
    running = history.running
    faded = f", worth {running.worth:,} as the older ones weigh less" * (
        running.worth < running.count
    )
    notes = decided(f"Fitted the running moments of {running.count:,} lagged pairs{faded}.")
    if settings.robust:
        notes += decided(f"The robust map ({settings.robust}) is that of the first rows.")
    return notes


def _losses(
    before: History, after: History, runs: Runs, facts: Provenance, settings: Settings
) -> Notes:
    """Say how many lagged pairs were left out, which a fit would have filled in."""
    possible = sum(max(len(rows) - after.running.lags, 0) for rows in runs.values)
    lost = possible - (after.running.count - before.running.count)
    if facts.worth and facts.worth > facts.n_pairs:  # The fit before this one filled its gaps.
        possible, lost = possible + facts.worth, max(lost, 0) + facts.worth - facts.n_pairs
    if lost <= 0:
        return Notes()
    sentence = f"Left out {lost:,} of {possible:,} lagged pairs, which have a gap"
    if settings.incomplete == "drop" or lost <= _WORTH_A_WARNING * possible:
        return decided(f"{sentence}.")
    return doubted(
        f"{sentence}: partial_fit cannot fill in cells. Call fit on all the rows to use them, or "
        "set incomplete='drop'."
    )

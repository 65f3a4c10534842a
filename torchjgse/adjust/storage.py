"""An `Adjustment` as the plain values and arrays of a model file, and back."""

from dataclasses import astuple
from typing import Any

import numpy as np

from torchjgse.adjust.clock import UNITS, Clock
from torchjgse.adjust.equation import Adjustment
from torchjgse.adjust.paths import Paths
from torchjgse.adjust.terms import Season, Terms
from torchjgse.data.inputs import Inputs
from torchjgse.data.layout import Layout
from torchjgse.options import check_choice, check_count, check_number


def pack(own: Adjustment) -> dict[str, Any]:
    """Return dictionaries, lists and arrays."""
    terms = {
        "clock": astuple(own.terms.clock),
        "seasons": own.terms.seasons,
        "trend": own.terms.trend,
    }
    paths = own.paths and own.paths._asdict()
    return vars(own) | {"terms": terms, "inputs": vars(own.inputs), "paths": paths}


def unpack(content: dict[str, Any], layout: Layout) -> Adjustment:
    """Undo `pack`, given arrays for its tensors. Raise ``ValueError`` for what does not fit."""
    terms, paths = content["terms"], content["paths"]
    unit, step, start = terms["clock"]
    check_choice("the clock's unit", unit, UNITS)
    seasons = tuple(
        Season(period, check_count("harmonics", count, most=check_number("a period", period) / 2))
        for period, count in terms["seasons"]
    )
    trend = None if terms["trend"] is None else (float(terms["trend"][0]), float(terms["trend"][1]))
    parts = {
        "terms": Terms(
            Clock(unit, check_number("the clock's step", step), float(start)), seasons, trend
        ),
        "inputs": Inputs(**content["inputs"]),
        "paths": None if paths is None else Paths(**paths),
    }
    own = Adjustment(**{**content, **parts})
    _check(own, layout)
    return own


def _check(own: Adjustment, layout: Layout) -> None:
    (p, lags), factors, inputs = layout, own.factors, len(own.inputs.names)
    terms = sum(2 * count - (2 * count == period) for period, count in own.terms.seasons)
    terms += own.terms.trend is not None
    free = [
        (own.center, (p,)),
        (own.known, (terms, p)),
        (own.profile, (terms, p)),
        (own.effects, (lags + 1, inputs, p)),
        (own.loadings, (lags + 1, factors, p)),
        (own.factor_B, (lags, factors, factors)),
        (own.inputs.center, (inputs,)),
        (np.array([own.terms.clock.start, *(own.terms.trend or (0.0, 0.0))]), (3,)),
    ]
    positive = [(own.spread, (p,)), (own.factor_spread, (factors,)), (own.inputs.scale, (inputs,))]
    positive += [] if own.level_spread is None else [(own.level_spread, (p,))]
    for array, shape in free + positive:
        if array.shape != shape or array.dtype != np.float64 or not np.isfinite(array).all():
            raise ValueError("the adjustment is misshapen, or not finite")
    if not all((array > 0).all() for array, _ in positive) or not own.degrees > 0:
        raise ValueError("a spread in the adjustment is not positive")
    if not all(isinstance(name, str) for name in own.inputs.names):
        raise ValueError("the inputs have no names")
    if own.paths is not None:
        values, runs, times, _ = own.paths
        if values.shape != (len(runs), factors) or len(own.paths.labels()) != len(times):
            raise ValueError("the factors' paths are misshapen")

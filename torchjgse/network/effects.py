"""What a network was adjusted for, as tables in the user's units."""

from typing import Any

import numpy as np
import pandas as pd

from torchjgse.adjust.equation import Adjustment

_MOST_PHASES = 2_000
"""A longer season is shown at evenly spaced phases, to bound the table."""


def loadings(own: Adjustment, scale: np.ndarray, nodes: list[Any]) -> pd.DataFrame | None:
    """Return how far each node moves at once, for one deviation of each factor's noise."""
    if not own.factors:
        return None
    return pd.DataFrame((own.loadings[0] * scale).T, pd.Index(nodes, name="node"), _factors(own))


def factor_paths(own: Adjustment) -> pd.DataFrame | None:
    """Return the factors at each fitted row."""
    return own.paths and pd.DataFrame(own.paths.values, own.paths.labels(), _factors(own))


def seasonal_profiles(own: Adjustment, scale: np.ndarray, nodes: list[Any]) -> pd.DataFrame | None:
    """Return each season's deviation from the mean, at each of its phases."""
    tables, start, clock = {}, 0, own.terms.clock
    for season in own.terms.seasons:
        phases = np.arange(0, np.ceil(season.period), np.ceil(season.period / _MOST_PHASES))
        # A diary's first prompt of the day may have any number.
        columns = season.columns(phases + clock.start % clock.step * (clock.unit == "prompts"))
        values = columns @ own.profile[start : (start := start + columns.shape[1])] * scale
        tables[season.period] = pd.DataFrame(values, phases.astype(np.int64), nodes)
    return pd.concat(tables, names=["period", "phase"]) if tables else None


def input_effects(own: Adjustment, scale: np.ndarray, nodes: list[Any]) -> pd.DataFrame | None:
    """Return the coefficient of each input at each lag, from 0, in each node's equation."""
    if not own.inputs.names:
        return None
    values = own.effects.transpose(1, 0, 2) * scale / own.inputs.scale[:, None, None]
    index = pd.MultiIndex.from_product([own.inputs.names, range(len(own.effects))])
    return pd.DataFrame(values.reshape(len(index), -1), index.set_names(["input", "lag"]), nodes)


def _factors(own: Adjustment) -> list[str]:
    return [f"factor {number + 1}" for number in range(own.factors)]

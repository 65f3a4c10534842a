"""What the fit allowed for besides the network: factors, seasons and inputs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.network import Network

MOST_TERMS = 12
"""So many factors are shown, and so many inputs."""

_MOST_NODES = 10
_MOST_PHASES = 12  # A longer season is too wide for a table, and gets a picture alone.


class Table(NamedTuple):
    """The nodes that one term moves most.

    A row is a node's column number and its cells. A cell is a value in the user's units, and its
    share of the table's largest once each node is standardised.
    """

    title: str
    headings: list[str]
    rows: list[tuple[int, list[tuple[float, float]]]]


def describe_effects(network: Network) -> dict[str, Any]:
    """Return the tables of the "factors", "seasons" and "inputs", and the "input_names"."""
    loadings, effects = network.loadings, network.input_effects
    factors = [] if loadings is None else [(name, loadings[[name]]) for name in loadings]
    inputs = [] if effects is None else list(effects.index.unique("input"))
    return {
        "factors": [
            _table(name.capitalize(), own.set_axis(["loading"], axis=1), network)
            for name, own in factors[:MOST_TERMS]
        ],
        "seasons": [
            _table(f"Period {period:g}", own.T, network)
            for period, own in seasons(network).items()
            if len(own) <= _MOST_PHASES
        ],
        "inputs": [
            _table(str(name), effects.loc[name].rename("lag {}".format).T, network)
            for name in inputs[:MOST_TERMS]
            if effects is not None
        ],
        "input_names": inputs,
    }


def seasons(network: Network) -> dict[float, pd.DataFrame]:
    """Return each period's profiles, with a row for each phase."""
    if (profiles := network.seasonal_profiles) is None:
        return {}
    return {period: profiles.loc[period] for period in profiles.index.unique("period")}


def most_moved(effects: pd.DataFrame, network: Network, count: int) -> pd.DataFrame:
    """Return the largest of the nodes' rows, standardised, and indexed by column number."""
    standardized = effects.reset_index(drop=True).div(network.scaler.scale, axis=0)
    return standardized.loc[standardized.abs().max(axis=1).nlargest(count).index]


def _table(title: str, effects: pd.DataFrame, network: Network) -> Table:
    largest = most_moved(effects, network, _MOST_NODES)
    shares = largest / (np.abs(largest.to_numpy()).max() or 1)
    rows = [
        (node, list(zip(effects.iloc[node], shares.loc[node], strict=True)))
        for node in largest.index
    ]
    return Table(title, [str(heading) for heading in effects], rows)

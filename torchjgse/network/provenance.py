"""How a network was fitted, in plain values that a model file can hold."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import torch

_SELECTION = [
    "penalty",
    "criterion",
    "lambda_b",
    "lambda_omega",
    "score",
    "df",
    "converged",
    "saturated",
    "chosen",
]


@dataclass(frozen=True, eq=False)
class Provenance:
    """What `JGSE` was told and what it decided. Its attributes of the same names say more.

    ``lambda_b`` and ``lambda_omega`` are the tuned levels, and None where they were given.
    ``worth`` is what the lagged pairs are worth in complete ones, if not ``n_pairs``.
    """

    options: dict[str, Any] = field(default_factory=dict)
    n_pairs: int = 0
    worth: int | None = None
    dtype: torch.dtype = torch.float64
    q: float | None = None
    penalty: str = "l1"
    criterion: str | None = None
    lambda_b: float | None = None
    lambda_omega: float | None = None
    converged: bool = True
    left_out: float | None = None
    selection: list[dict[str, Any]] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def selection_table(self) -> pd.DataFrame:
        """Return a row for each candidate that was tried."""
        further = (name for row in self.selection for name in row)
        return pd.DataFrame(self.selection, columns=list(dict.fromkeys([*_SELECTION, *further])))

    def level(self, name: str) -> Any:
        """Return the "lambda_b" or "lambda_omega" that was used, whether tuned or given."""
        return self.options.get(name) if (tuned := getattr(self, name)) is None else tuned

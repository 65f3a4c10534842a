"""How a network was fitted, in plain values that a model file can hold."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd
import torch

from torchjgse.data.pairwise import as_forbidden, as_pairs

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
    ``data_warnings`` are those of the warnings that concern the rows and not the fit. ``checks``
    has each diagnostic's name, failures, nodes and advice; and ``evidence`` the source, target, lag
    and z of the strongest edges.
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
    data_warnings: list[str] = field(default_factory=list)
    lag_scores: list[float] = field(default_factory=list)
    checks: list[list[Any]] = field(default_factory=list)
    evidence: list[list[Any]] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of 0.1.0 lack the later fields."""
        self.__dict__.update(vars(Provenance()) | state)

    def with_options(self, options: dict[str, Any], names: list[Any]) -> Self:
        """Record the options of `JGSE`, in forms that a file can hold. ``names`` are the nodes."""
        options = options | {"callback": None}
        if options.get("prior") is not None:
            options["prior"] = as_pairs("prior", options["prior"], names)
        if options.get("forbid") is not None:
            options["forbid"] = as_forbidden(options["forbid"], names)
        return replace(self, options=options)

    def selection_table(self) -> pd.DataFrame:
        """Return a row for each candidate that was tried."""
        further = (name for row in self.selection for name in row)
        return pd.DataFrame(self.selection, columns=list(dict.fromkeys([*_SELECTION, *further])))

    def lag_table(self) -> pd.Series:
        """Return the score of each order that was tried."""
        orders = pd.RangeIndex(1, len(self.lag_scores) + 1, name="lags")
        return pd.Series(self.lag_scores, orders, float, "score")

    def level(self, name: str) -> Any:
        """Return the "lambda_b" or "lambda_omega" that was used, whether tuned or given."""
        return self.options.get(name) if (tuned := getattr(self, name)) is None else tuned

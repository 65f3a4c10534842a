"""The estimator's options once they are checked, and the record of what a fit decided."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from tqdm.auto import tqdm


@dataclass(frozen=True, eq=False)
class Settings:
    """See `JGSE`. Labels and penalty matrices here follow the sample's order of nodes."""

    q: float | str | None
    subnetworks: int | str | np.ndarray | None
    graphs: str
    penalty: str
    lambda_b: torch.Tensor | None
    lambda_omega: torch.Tensor | None
    criterion: str
    resolution: int
    phi: float
    tol: float
    max_iter: int
    max_block_size: int
    dtype: torch.dtype
    seed: int
    progress: bool

    def screens(self, penalty: str) -> bool:
        """Return whether a fit with this shape of penalty keeps to the screened pairs.

        "auto" leaves l1 unscreened. It suits networks of many weak edges, and with their number
        capped by a mask, the criteria would see no cost in too little shrinkage.
        """
        return self.q is not None and not (self.q == "auto" and penalty == "l1")

    @property
    def penalties(self) -> list[str]:
        """The shapes of penalty to choose from."""
        if self.penalty != "auto":
            return [self.penalty]
        return ["adaptive", "l1"] if self.lambda_b is None and self.lambda_omega is None else ["l1"]

    def bar(self, label: str, items: Iterable[Any] | None = None, **options: Any) -> tqdm:
        """Return a progress bar, which shows only if the user asked for progress."""
        return tqdm(items, desc=label, disable=not self.progress, leave=False, **options)


@dataclass(eq=False)
class Record:
    """What was decided on the way to a fit, in plain values that a saved file can hold."""

    q: float | None = None
    penalty: str = "l1"
    criterion: str | None = None
    lambda_b: float | None = None
    lambda_omega: float | None = None
    converged: bool = True
    spectral_radius: float = 0.0
    left_out: float | None = None
    selection: list[dict[str, Any]] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def absorb(self, later: "Record") -> None:
        """Take over the choices of a later stage that kept its own record."""
        for name in ("q", "penalty", "criterion", "lambda_b", "lambda_omega", "selection"):
            setattr(self, name, getattr(later, name))
        self.decisions += later.decisions
        self.warnings += later.warnings

"""The estimator's options as one typed value."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from torchjgse.adjust.options import Adjust
from torchjgse.data.layout import Layout
from torchjgse.data.support import Support
from torchjgse.files import PathLike
from torchjgse.penalty_names import family
from torchjgse.solvers.result import Progress


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `JGSE`, which describes them. `configure.check_options` makes them.

    Once `configure.fit_to` has matched them with a sample, labels and matrices follow its order of
    nodes, ``prior`` holds normal scores, and ``support`` says which entries may be edges.
    """

    lags: int | str = 1
    q: float | str | None = "auto"
    subnetworks: int | str | np.ndarray | None = "auto"
    graphs: str = "joint"
    penalty: str = "auto"
    lambda_b: Tensor | None = None
    lambda_omega: Tensor | None = None
    criterion: str = "auto"
    robust: str | None = None
    standardize: bool = True
    phi: float = 1.0
    max_lags: int = 30
    resolution: int = 4
    tol: float = 1e-4
    max_iter: int = 2000
    strategy: str = "auto"
    max_block_size: int = 500
    checkpoint: PathLike | None = None
    distributed: bool = False
    device: torch.device | str | None = None
    dtype: torch.dtype | None = None
    seed: int = 0
    progress: bool = False
    callback: Callable[[Progress], Any] | None = None
    fdr: float | None = None
    incomplete: str = "auto"
    adjust: Adjust | None = None
    prior: Any = None
    forbid: Any = None
    backend: str = "auto"
    support: Support = field(default_factory=lambda: Support(Layout(1, 1)))

    @property
    def screens(self) -> bool:
        """Whether a tuned penalty keeps to the screened pairs.

        "auto" leaves l1 unscreened. It suits networks of many weak edges, and with their number
        capped by a mask, the criteria would see no cost in too little shrinkage.
        """
        unscreened = family(self.penalty) in ("l1", "own", "minnesota")
        return self.q is not None and not (self.q == "auto" and unscreened)

    @property
    def tuned(self) -> tuple[bool, bool]:
        """Whether the levels of the penalties on B and on Omega are to be chosen."""
        return (
            self.lambda_b is None and self.graphs != "dependence",
            self.lambda_omega is None and self.graphs != "transition",
        )

    def plain(self, support: Support, penalty: str = "learned") -> Self:
        """Return the settings of an untuned, unwatched fit that a larger one needs."""
        levels: dict[str, Any] = dict.fromkeys(["lambda_b", "lambda_omega", "fdr", "callback"])
        return replace(self, penalty=penalty, criterion="auto", support=support, **levels)

    def bar(self, label: str, items: Iterable[Any] | None = None, **options: Any) -> tqdm:
        """Return a progress bar, which shows only if the user asked for progress."""
        return tqdm(items, desc=label, disable=not self.progress, leave=False, **options)

"""A shape of penalty that was decided on, and the measures by which shapes are compared."""

import math
from typing import NamedTuple

from torchjgse.pipeline.choosing import criteria
from torchjgse.pipeline.choosing.folds import Fold, deviance, forecast_error
from torchjgse.pipeline.choosing.search import LevelSearch
from torchjgse.pipeline.notes import Notes, decided, doubted
from torchjgse.pipeline.penalties.subnetworks import Subnetworks
from torchjgse.solvers.likelihood import diagonal
from torchjgse.solvers.result import Result

WORSE = 0.01
"""A smaller difference in the held-out squared error is not worth a change of shape."""


class Verdict(NamedTuple):
    """A shape, with its coarse search and the reason for it.

    Without ``dependences``, a shape that fits Omega last leaves it diagonal.
    """

    penalty: str
    search: LevelSearch
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    dependences: bool = True

    @property
    def notes(self) -> Notes:
        """The decision and the warnings."""
        decisions = [f"The penalty is {self.penalty}: {self.reason}."] if self.reason else []
        return decided(*decisions) + doubted(*self.warnings)

    def with_warning(self, warning: str) -> "Verdict":
        """Add a warning."""
        return self._replace(warnings=(*self.warnings, warning))


def lead(fits: list[Result], rivals: list[Result], folds: list[Fold]) -> float:
    """Return by how many standard errors fits to the folds score better than their rivals."""
    variance = sum(map(criteria.deviance_variance, fits, rivals, [fold.test for fold in folds]))
    return (deviance(rivals, folds) - deviance(fits, folds)) / math.sqrt(max(variance, 1e-12))


def error(fits: list[Result], folds: list[Fold], share: float = 1.0) -> float:
    """Return the held-out squared error with a ``share`` of the drives: at 0, that of own lags."""
    pairs = zip(fits, folds, strict=True)
    return forecast_error([fold.train.pilot.own.B.lerp(fit.B, share) for fit, fold in pairs], folds)


def excess_error(fits: list[Result], folds: list[Fold]) -> float:
    """Return the share by which fits to the folds err more than each node's own lags.

    It is 0 where own lags forecast nothing, as there is then nothing to spare.
    """
    alone = error(fits, folds, 0)
    if error([fold.train.pilot.empty for fold in folds], folds) < (1 + WORSE) * alone:
        return 0.0
    return error(fits, folds) / alone - 1


def underfit(fits: list[Result], parts: list[Subnetworks]) -> float:
    """Return the share by which fits err more on their own rows than own lags would on new ones.

    A few held-out rows can miss that. The error on new rows is Akaike's final prediction error.
    """
    folds = [Fold(part, part.moments, diagonal(part.moments.yy)) for part in parts]
    n, terms = parts[0].n, parts[0].moments.lags + 1
    return error(fits, folds) / error(fits, folds, 0) * (n - terms) / (n + terms) - 1

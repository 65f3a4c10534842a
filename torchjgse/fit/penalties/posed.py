"""Moments with the edges that they may have, and how the pipeline solves such a problem."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.moments import Moments
from torchjgse.solvers.joint import forbid, solve_joint
from torchjgse.solvers.likelihood import diagonal, identity_like
from torchjgse.solvers.result import Result
from torchjgse.solvers.solve import Start

LOOSE: dict[str, Any] = {"tol": 2e-3, "max_iter": 200}
"""Enough to rank candidates and to weight a later fit."""

NOISE_FLOOR = 1e-8
"""Added to each noise variance, as a share: a node that its past fixes exactly stays finite."""


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem, or a batch of them, whose penalties are still to be scaled.

    ``base_b`` and ``base_omega`` are the penalties before any level or weight multiplies them: 1
    where the level is to be tuned, the user's own value where not, and ``inf`` where an edge is
    ruled out.
    """

    moments: Moments
    base_b: Tensor
    base_omega: Tensor
    backend: str = "auto"

    @cached
    def n(self) -> int:
        """The number of lagged pairs."""
        return int(self.moments.n.amax())

    def within(self, mask: Tensor) -> Self:
        """Rule out the node pairs outside ``mask``."""
        base_b, base_omega = forbid(self.base_b, self.base_omega, mask)
        return replace(self, base_b=base_b, base_omega=base_omega)

    def without_dependences(self) -> Self:
        """Rule out every edge of Omega."""
        own = identity_like(self.base_omega).bool()
        return replace(self, base_omega=self.base_omega.where(own, torch.inf))

    def without_transitions(self) -> Self:
        """Rule out every entry of B."""
        return replace(self, base_b=torch.full_like(self.base_b, torch.inf))

    def with_diagonal(self, lambda_b: Tensor, lambda_omega: Tensor) -> Tensor:
        """Return ``lambda_omega`` with no more on its diagonal than a finite solution needs."""
        own = diagonal(lambda_omega).nan_to_num(posinf=0) * self._wide
        own = own + NOISE_FLOOR * diagonal(self.moments.yy) * (lambda_b > 0).any(-2)
        return torch.diag_embed(own).where(identity_like(lambda_omega).bool(), lambda_omega)

    def solve(
        self, lambda_b: Tensor, lambda_omega: Tensor, start: Result | Start | None, **options: Any
    ) -> Result:
        """Solve FLOG's problem at these penalties. ``options`` are those of `solve`."""
        point = (start.B, start.precision, start.covariance) if isinstance(start, Result) else start
        lambda_omega = self.with_diagonal(lambda_b, lambda_omega)
        return solve_joint(
            self.moments, lambda_b, lambda_omega, point, backend=self.backend, **options
        )

    @cached
    def _wide(self) -> Tensor:
        """Per block, whether some node has enough candidate predictors to be fitted exactly."""
        return (self.base_b.isfinite().sum(-2).amax(-1) >= self.n - 1)[..., None]

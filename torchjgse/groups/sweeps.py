"""Estimate the shared network and each subject's, by sweeps over their entries."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor
from tqdm.auto import tqdm

from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.groups.posterior import Posterior
from torchjgse.groups.products import Products
from torchjgse.solvers.likelihood import diagonal, outer

MOST_SWEEPS = 500

_TOLERANCE = 0.02
"""In standard errors: the largest move of any entry in the last sweep."""

_REFILLS, _SWEEPS_BETWEEN = 4, 5
"""Cells filled under the pooled network hide the changes. Each refill recovers most of the rest."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """B and Omega, stacked: the shared ones first, then each subject's."""

    B: Tensor
    Omega: Tensor
    sweeps: int
    converged: bool


def estimate(
    products: Products,
    B: Tensor,
    Omega: Tensor,
    refill: Callable[[Tensor, Tensor], Products] | None,
    *,
    progress: bool,
) -> Estimate:
    """Learn the prior, select edges and changes, and refit them. B and Omega are the start.

    ``refill`` returns the products that are expected under the subjects' stacked B and Omega.
    """
    # The prior's widths are for nodes that vary by 1 within a subject. Sweeps depend on the order
    # of the nodes, so that comes from the data, by autocorrelation, and not from the user.
    scale, layout = products.spread(), Layout.of(B)
    ratio, squares = scale / scale.tile(layout.lags)[:, None], outer(scale, scale)
    order = (diagonal(products.xy).sum(0) / diagonal(products.yy).sum(0)).argsort()

    def prepared(products: Products) -> Products:
        return products.rescaled(scale).reordered(order)

    def graphs() -> tuple[Tensor, Tensor]:
        B, Omega = state.graphs()
        B, Omega = _reordered(B, Omega, order.argsort())
        return B * ratio, Omega / squares

    def settle(most: int) -> bool:
        for _ in tqdm(range(most), "Sweeps over the subjects", disable=not progress, leave=False):
            moves.append(state.sweep())
            if moves[-1] < _TOLERANCE:
                return True
        return False

    state = Posterior(prepared(products), *_reordered(B / ratio, Omega * squares, order))
    moves: list[float] = []
    if refill is not None:
        for _ in range(_REFILLS):
            settle(_SWEEPS_BETWEEN)
            state.products = prepared(refill(*(stack[1:] for stack in graphs())))
    learned = settle(MOST_SWEEPS)
    for entries in state.kinds:
        entries.select()
    refitted = settle(MOST_SWEEPS)
    return Estimate(*graphs(), len(moves), learned and refitted)


def _reordered(B: Tensor, Omega: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    rows = lagged_nodes(nodes, *Layout.of(B))
    return B[..., rows, :][..., nodes], Omega[..., nodes, :][..., nodes]

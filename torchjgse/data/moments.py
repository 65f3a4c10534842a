"""The means and covariances of lagged pairs: all that the solvers need of the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.data.layout import Layout, lagged_nodes, lagged_pairs
from torchjgse.data.series import as_runs, as_tensor
from torchjgse.data.streams import pairs_in
from torchjgse.exceptions import quote_names
from torchjgse.memory import chunks
from torchjgse.options import check_count

_ROUNDING = 1e-12
"""A variance that is explained up to this share counts as explained."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Centred moments of predictors X and responses Y, with any leading batch dimensions.

    They are held in float64 whatever the data's dtype, on the data's device, and autograd flows
    through them. ``a + b`` pools two samples. Pairs that hold a NaN are left out.

    Attributes
    ----------
    n : Tensor, shape (...)
        The number of complete pairs.
    mean_x, mean_y : Tensor, shapes (..., lags * p) and (..., p)
    xx, xy, yy : Tensor, shapes (..., lags * p, lags * p), (..., lags * p, p) and (..., p, p)
        Covariances, divided by ``n``.
    real : Tensor of bool, shape (..., p)
        False at the nodes with which `stack` padded a smaller network.

    Examples
    --------
    >>> from torchjgse import Moments, simulate
    >>> tuple(Moments.from_series(simulate(5, 300).series, lags=2).xy.shape)
    (10, 5)
    """

    n: Tensor
    mean_x: Tensor
    mean_y: Tensor
    xx: Tensor
    xy: Tensor
    yy: Tensor
    real: Tensor

    @property
    def p(self) -> int:
        """The number of nodes."""
        return self.yy.shape[-1]

    @property
    def lags(self) -> int:
        """The number of lags."""
        return Layout.of(self.xy).lags

    @classmethod
    def from_series(cls, series: Any, lags: int = 1) -> Self:
        """Take the moments of series of shape ``(..., time, nodes)``.

        ``series`` is a tensor, an array, a DataFrame, or a list of them. The runs of a list are
        pooled, and no pair crosses from one to the next.
        """
        check_count("lags", lags)
        runs, names = as_runs(series)
        pieces = (as_tensor(chunk) for run in runs for chunk in chunks(run, overlap=lags))
        return cls._pool((lagged_pairs(piece, lags) for piece in pieces), lags, names)

    @classmethod
    def from_pairs(cls, X: Any, Y: Any) -> Self:
        """Take the moments of X, ``(..., n, lags * p)``, lag 1 first, and Y, ``(..., n, p)``."""
        return cls.from_chunks([(X, Y)])

    @classmethod
    def from_chunks(cls, source: Iterable[Any], lags: int = 1) -> Self:
        """Accumulate moments from an iterable or a ``DataLoader``, one chunk in memory at a time.

        A chunk is either ``(X, Y)`` as for `from_pairs`, in any order, or the next rows of one
        long series. Those must come in time order: the pairs that span two chunks are counted.
        Leading dimensions are separate networks, so batches of windows must be made into pairs.
        """
        check_count("lags", lags)
        return cls._pool(pairs_in(source, lags), lags, None)

    @classmethod
    def stack(cls, items: Sequence["Moments"]) -> Self:
        """Stack problems along a new first dimension, padding smaller networks at the end.

        Padding nodes are independent of all others, get no edge and add nothing to an objective.
        """
        if len({(item.lags, item.n.shape) for item in items}) != 1:
            raise ValueError("Moments can be stacked only if their lags and batch shapes agree.")
        size = max(item.p for item in items)
        padded = []
        for item in items:
            nodes = torch.arange(size, device=item.n.device)
            padded.append(item.select(nodes.masked_fill(nodes >= item.p, -1)))
        return cls(*map(torch.stack, zip(*(item._tensors() for item in padded), strict=True)))

    def select(self, nodes: Tensor, lags: int | None = None) -> Self:
        """Keep and reorder nodes. ``nodes`` is ``(..., size)``, and -1 in it asks for padding.

        Leading dimensions of ``nodes`` become batch dimensions, after those already there. With
        ``lags``, only so many are kept.
        """
        rows = lagged_nodes(nodes, self.p, lags or self.lags)
        real = self.real[..., nodes]
        n = self.n.reshape(self.n.shape + (1,) * (nodes.ndim - 1))
        return type(self)(
            n.expand(real.shape[:-1]),
            self.mean_x[..., rows] * (rows >= 0),
            self.mean_y[..., nodes] * (nodes >= 0),
            submatrix(self.xx, rows, rows),
            submatrix(self.xy, rows, nodes),
            submatrix(self.yy, nodes, nodes),
            real,
        ).padded(nodes >= 0)

    def padded(self, real: Tensor) -> Self:
        """Mark nodes whose data are all zero as padding, and give them unit variance."""
        xx = self.xx + torch.diag_embed(~real.tile(self.lags))
        return replace(self, xx=xx, yy=self.yy + torch.diag_embed(~real), real=self.real & real)

    def to(self, device: torch.device | str) -> Self:
        """Move to a device."""
        return type(self)(*(tensor.to(device) for tensor in self._tensors()))

    def refuse_constants(self, names: Sequence[str] | None = None) -> None:
        """Raise if a column does not vary among the pairs, as predictor or as response."""
        variances = torch.cat([self.xx.diagonal(0, -2, -1), self.yy.diagonal(0, -2, -1)], -1)
        constant = (variances <= 0).reshape(-1, self.p).any(0)
        if bool(constant.any()):
            raise ValueError(
                f"Columns {_named(constant, names)} are constant over the usable pairs; drop them."
            )

    def __add__(self, other: "Moments") -> Self:
        if self.xy.shape != other.xy.shape:
            raise ValueError(
                "Only moments with the same nodes, lags and batch shape can be pooled; "
                f"their xy have shapes {tuple(self.xy.shape)} and {tuple(other.xy.shape)}."
            )
        # Chan's update: only differences of means appear, so a large offset costs no precision.
        n = self.n + other.n
        share = (other.n.double() / n.clamp(min=1))[..., None]
        dx, dy = other.mean_x - self.mean_x, other.mean_y - self.mean_y

        def pool(own: Tensor, theirs: Tensor, left: Tensor, right: Tensor) -> Tensor:
            between = left[..., :, None] * right[..., None, :] * (share * (1 - share))[..., None]
            return own + (theirs - own) * share[..., None] + between

        return replace(
            self,
            n=n,
            mean_x=self.mean_x + share * dx,
            mean_y=self.mean_y + share * dy,
            xx=pool(self.xx, other.xx, dx, dx),
            xy=pool(self.xy, other.xy, dx, dy),
            yy=pool(self.yy, other.yy, dy, dy),
        )

    def _tensors(self) -> list[Tensor]:
        return [getattr(self, field.name) for field in fields(self)]

    @classmethod
    def _pool(
        cls, pairs: Iterable[tuple[Tensor, Tensor]], lags: int, names: list[str] | None
    ) -> Self:
        total = None
        for X, Y in pairs:
            _refuse_infinities(X, Y, names)
            part = cls._of(X, Y)
            total = part if total is None else total + part
        if total is None or not bool((total.n >= 2).any()):
            raise ValueError(
                f"Too few complete rows: with lags={lags}, at least {lags + 2} in a row are needed."
            )
        return total

    @classmethod
    def _of(cls, X: Tensor, Y: Tensor) -> Self:
        complete = ~(X.isnan().any(-1, keepdim=True) | Y.isnan().any(-1, keepdim=True))
        n = complete.sum(-2, keepdim=True)
        divisor = n.clamp(min=1)

        def centre(values: Tensor) -> tuple[Tensor, Tensor]:
            mean = values.where(complete, 0).sum(-2, keepdim=True) / divisor
            # The second pass makes the variance of a constant column exactly zero.
            mean = mean + (values - mean).where(complete, 0).sum(-2, keepdim=True) / divisor
            return mean.squeeze(-2), (values - mean).where(complete, 0)

        (mean_x, X), (mean_y, Y) = centre(X), centre(Y)
        xx, xy, yy = X.mT @ X / divisor, X.mT @ Y / divisor, Y.mT @ Y / divisor
        real = torch.ones_like(mean_y, dtype=torch.bool)
        return cls(n[..., 0, 0], mean_x, mean_y, (xx + xx.mT) / 2, xy, (yy + yy.mT) / 2, real)


def submatrix(matrix: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Gather ``matrix[rows, columns]``, with zeros where an index is -1."""
    rows, columns = rows[..., :, None], columns[..., None, :]
    return matrix[..., rows, columns].masked_fill((rows < 0) | (columns < 0), 0)


def _refuse_infinities(X: Tensor, Y: Tensor, names: list[str] | None) -> None:
    if X.ndim > 2:
        return  # In a batch the item gets the status INVALID, and the others are solved.
    infinite = Y.isinf().any(0) | X.isinf().any(0).reshape(-1, Y.shape[-1]).any(0)
    if bool(infinite.any()):
        raise ValueError(
            f"Columns {_named(infinite, names)} hold infinite values; "
            "set those to NaN to skip them."
        )


def _named(chosen: Tensor, names: Sequence[str] | None) -> str:
    return quote_names(names[node] if names else node for node in chosen.nonzero()[:, 0].tolist())


def equivalent_rows(moments: Moments, count: int) -> tuple[Tensor, Tensor] | None:
    """Return ``count`` rows X and Y whose ``X'X``, ``X'Y`` and ``Y'Y`` are the moments.

    They are the pivoted Cholesky factor of the joint covariance, whose rank is at most the number
    of pairs. If the moments need more rows, return None.
    """
    xx, xy, yy = moments.xx, moments.xy, moments.yy
    joint = torch.cat([torch.cat([xx, xy], -1), torch.cat([xy.mT, yy], -1)], -2)
    variances = joint.diagonal(0, -2, -1)[..., None, :]
    rows = joint.new_zeros(*joint.shape[:-2], count, joint.shape[-1])
    unexplained = torch.ones_like(variances)
    for number in range(count):
        share, pivot = unexplained.max(-1, keepdim=True)
        done = rows[..., :number, :]
        row = joint.take_along_dim(pivot, -2) - done.take_along_dim(pivot, -1).mT @ done
        row = (row * row.take_along_dim(pivot, -1).rsqrt()).where(share > _ROUNDING, 0)
        rows[..., number : number + 1, :] = row
        unexplained = unexplained - row.square() / variances
    if not bool((unexplained.abs() <= _ROUNDING).all()):
        return None
    return rows[..., : xx.shape[-1]], rows[..., xx.shape[-1] :]

"""A vector autoregression whose mean is a small neural network for each target."""

import torch
from torch import Tensor, nn

from torchjgse.model.dense import DenseGraphVAR
from torchjgse.options import check_count
from torchjgse.solvers.likelihood import outer

_FIRST_WEIGHTS, _FIRST_BIASES = 0.3, 0.5
"""The deviations of a new unit's input and bias, which spread the units over the bend of SiLU."""

_OUTPUT_LENGTH = 2.0
"""SiLU's slope at zero is a half, so a weight then counts as much in the layer as it does alone."""


class NeuralGraphVAR(DenseGraphVAR):
    """``y_j = f_j(x) + noise``, where each ``f_j`` is linear plus a layer of SiLU units.

    Node i drives node j unless all the weights from i in ``f_j`` are zero. `FLOG` and `GIST` treat
    those weights as one group, and `tuning.train` chooses the penalties. The output weights are
    fixed, with alternating signs, so the first layer cannot escape its penalty by shrinking while
    they grow. The first weights are random, as in any layer.

    Parameters
    ----------
    p, lags, features, tails, device, dtype
        As for `JointGraphVAR`.
    hidden : int
        The SiLU units of each target.

    Attributes
    ----------
    B : Parameter, shape ((hidden + 1) * lags * features * p, p)
        The first layer, unit by unit. The first unit is the linear part.
    Omega : Parameter, shape (p, p)
        The precision of the noise.
    intercept : Parameter, shape (hidden + 1, p)
    center, scale : Tensor, shape (p,)
        The parameters apply to ``(series - center) / scale``. `tuning.train` sets these, and all
        inputs and outputs stay in the units of the series.

    References
    ----------
    Tank, Covert, Foti, Shojaie and Fox (2022). Neural Granger causality. IEEE TPAMI 44(8).

    Examples
    --------
    >>> import torch
    >>> from torchjgse import NeuralGraphVAR
    >>> model = NeuralGraphVAR(3, lags=2)
    >>> tuple(model.drives().shape), tuple(model.forecast(torch.zeros(5, 2, 3), 4).shape)
    ((3, 3), (5, 4, 3))
    """

    center: Tensor
    scale: Tensor
    outputs: Tensor

    def __init__(
        self,
        p: int,
        lags: int = 1,
        *,
        hidden: int = 16,
        features: int = 1,
        tails: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(p, lags, features, tails)
        self.hidden = check_count("hidden", hidden)
        self._allocate(hidden + 1, (), (hidden + 1, p), device=device, dtype=dtype)
        for name, size in (("center", p), ("scale", p), ("outputs", hidden)):
            self.register_buffer(name, self.B.new_empty(size))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self, generator: torch.Generator | None = None) -> None:
        """Draw new weights, from a ``generator`` on the CPU, and go back to unit white noise."""
        inputs = self.lags * self.features * self.p
        for parameter, deviation in (
            (self.B, _FIRST_WEIGHTS / inputs**0.5),
            (self.intercept, _FIRST_BIASES),
        ):
            draws = torch.randn(parameter.shape, generator=generator, device="cpu")
            parameter.copy_(deviation * draws)
        self.center.zero_()
        self.scale.fill_(1)
        self.outputs.fill_(_OUTPUT_LENGTH / self.hidden**0.5)[1::2].neg_()
        self._reset_noise()

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        x = self._predictors(x).unflatten(-1, (-1, self.p))
        x = ((x - self.center) / self.scale).flatten(-2)
        layer = self.B.unflatten(0, (self.hidden + 1, -1)).transpose(0, 1).flatten(1)
        units = nn.functional.linear(x, layer.T, self.intercept.flatten())
        linear, bent = units.unflatten(-1, (-1, self.p)).split([1, self.hidden], -2)
        mean = linear.squeeze(-2) + (nn.functional.silu(bent) * self.outputs[:, None]).sum(-2)
        return self.center + self.scale * mean

    def spectral_radius(self) -> Tensor:
        """Refuse, as only a linear model has one."""
        raise TypeError(
            "A NeuralGraphVAR is not linear, so it has no spectral radius; see whether the paths "
            "of model.sample stay bounded."
        )

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, hidden={self.hidden}"

    def _intercept(self) -> Tensor:
        return self.center

    def _precision(self) -> Tensor:
        return super()._precision() / outer(self.scale, self.scale)

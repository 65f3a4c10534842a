"""The methods that the paper compares."""

from typing import Any

import torch

from torchjgse import JGSE, JointGraphVAR, Moments
from torchjgse.optim import GIST

GRAPHS = {"sGTG": "transition", "sCDG": "dependence", "GIST": "joint"}


def paper_method(name: str, q: float = 0.3, subnetworks: int | None = None, **options: Any) -> JGSE:
    """Return sGTG, sCDG, whole-network FLOG or the paper's JGSE: l1, tuned by BIC or validation."""
    if name == "default":
        return JGSE(**options)
    if name != "JGSE":
        options |= {"graphs": GRAPHS.get(name, "joint")}
        return JGSE(q=None, subnetworks=None, penalty="l1", **options)
    return JGSE(q=q, subnetworks=subnetworks, penalty="l1", **options)


def standardized_moments(series: Any) -> Moments:
    """Return the moments of the series scaled to unit variance."""
    return Moments.from_series(series / series.std(0))


def paper_screening(
    moments: Moments, q: float, graphs: str = "joint"
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the mask and the JAG after the paper's 50 steps of GIST from ``B = 0, Omega = I``."""
    model = JointGraphVAR(moments.p)
    model.B.requires_grad_(graphs != "dependence")
    model.Omega.requires_grad_(graphs != "transition")
    screen = GIST(model, q)
    screen.solve(moments, max_iter=50, warn=False)
    return screen.mask, model.jag().detach()

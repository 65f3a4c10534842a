"""The default fit, rebuilt from public names: pilot, screening, tuning, fine fit."""

import torch

from torchjgse import JGSE, JointGraphVAR, Moments, Network, simulate, tuning
from torchjgse.optim import GIST


def default_fit(series: torch.Tensor) -> JointGraphVAR:
    """Return what `JGSE().fit` finds in standardised series."""
    moments = Moments.from_series(series)
    pilot = tuning.pilot(moments)
    model, mask = JointGraphVAR.from_tensors(pilot.rough.B, pilot.rough.precision), None
    if pilot.q:
        screen = GIST(model, pilot.q)
        screen.solve(moments, tol=1e-4, max_iter=30, warn=False)  # Only its pattern is needed.
        mask = screen.mask
    tuned = tuning.tune(model, series[:-1], series[1:], mask=mask, blocks=pilot.blocks)
    tuned.optimizer(model).solve(moments, blocks=pilot.blocks)
    return model


if __name__ == "__main__":
    raw = torch.from_numpy(simulate([15, 20], 300).series)
    series = (raw - raw.mean(0)) / raw.std(0, correction=0)
    ours, theirs = Network.from_module(default_fit(series)), JGSE().fit(series).network_
    print(ours.edges().head())
    assert abs(ours.jag - theirs.jag).max() < 1e-3

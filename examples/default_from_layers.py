"""The default fit, rebuilt from public names: learn the penalties, then run FLOG."""

import torch

from torchjgse import JGSE, JointGraphVAR, Moments, Network, simulate, tuning


def default_fit(series: torch.Tensor) -> JointGraphVAR:
    """Return what `JGSE().fit` finds in standardised series."""
    model = JointGraphVAR(series.shape[1], dtype=series.dtype)
    tuned = tuning.tune(model, series[:-1], series[1:])
    tuned.optimizer(model).solve(Moments.from_series(series))
    return model


if __name__ == "__main__":
    raw = torch.from_numpy(simulate([15, 20], 300).series)
    series = (raw - raw.mean(0)) / raw.std(0, correction=0)
    ours, theirs = Network.from_module(default_fit(series)), JGSE().fit(series).network_
    print(ours.edges().head())
    assert abs(ours.jag - theirs.jag).max() < 0.02

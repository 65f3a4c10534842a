"""What the analyses refuse, and what they warn of."""

from torchjgse.exceptions import FitWarning, warn
from torchjgse.network import Network
from torchjgse.options import check_number


def warn_if_unstable(network: Network, consequence: str) -> None:
    """Say what an unstable fit means for the answer at hand."""
    if network.spectral_radius >= 1:
        warn(
            f"The fit is unstable (spectral radius {network.spectral_radius:.3f}), so "
            f"{consequence}. Take differences of trending series.",
            FitWarning,
        )


def check_level(level: float) -> float:
    """Return the level of an interval, which must lie strictly between 0 and 1."""
    if check_number("level", level) >= 1:
        raise ValueError(f"level must be a share below 1, such as 0.95; got {level!r}.")
    return float(level)

"""What the analyses refuse, and what they warn of."""

from sklearn.utils.validation import check_is_fitted

from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, warn
from torchjgse.options import check_number


def check_fit(fit: JGSE) -> None:
    """Require a fitted `JGSE`."""
    if not isinstance(fit, JGSE):
        raise TypeError(f"fit must be a fitted JGSE, got {type(fit).__name__}.")
    check_is_fitted(fit)


def warn_if_unstable(fit: JGSE, consequence: str) -> None:
    """Say what an unstable fit means for the answer at hand."""
    if fit.spectral_radius_ >= 1:
        warn(
            f"The fit is unstable (spectral radius {fit.spectral_radius_:.3f}), so {consequence}. "
            "Take differences of trending series.",
            FitWarning,
        )


def check_level(level: float) -> float:
    """Return the level of an interval, which must lie strictly between 0 and 1."""
    if check_number("level", level) >= 1:
        raise ValueError(f"level must be a share below 1, such as 0.95; got {level!r}.")
    return float(level)

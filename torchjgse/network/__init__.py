"""`Network`, the one type of a fitted network, and all that is read off it without a refit."""

from torchjgse.network.coefficients import Coefficients
from torchjgse.network.network import Network, NetworkLike, as_network
from torchjgse.network.provenance import Provenance

__all__ = ["Coefficients", "Network", "NetworkLike", "Provenance", "as_network"]

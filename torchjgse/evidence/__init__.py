"""How strongly the rows speak for each edge, given the rest of a network."""

from torchjgse.evidence.rates import Evidence, Tests
from torchjgse.evidence.scope import Scope
from torchjgse.evidence.weighing import weigh

__all__ = ["Evidence", "Scope", "Tests", "weigh"]

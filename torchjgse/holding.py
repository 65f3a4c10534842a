"""How an estimator holds its one network, and hands it out as arrays and as a module."""

import zlib
from collections.abc import Callable
from typing import Any

import scipy.sparse
import torch
from sklearn.utils.validation import check_is_fitted
from torch import nn

from torchjgse.fit.configure import MOST_DENSE
from torchjgse.memory import require_memory
from torchjgse.network import Network

_MOST_DENSE_OUTPUT = 5_000
"""A dense matrix of so many nodes takes 200 MB."""


class Held:
    """A network, with the other forms of it that were asked for.

    The module is the one form that can change. Once it has been handed out, each look at the
    network first checks whether it did, and then follows it.
    """

    def __init__(self, network: Network, sparse: bool | str, device: torch.device) -> None:
        self.sparse = network.p > _MOST_DENSE_OUTPUT if sparse == "auto" else bool(sparse)
        if not self.sparse:
            need = 8 * (network.lags + 2) * network.p**2
            require_memory(need, "Dense output", "set sparse_output=True.")
        self.device = device
        self._network, self._outputs = network, dict[str, Any]()
        self._model: nn.Module | None = None
        self._seen: int | None = None

    @property
    def network(self) -> Network:
        """The network as it is now."""
        if self._model is not None and (now := _checksum(self._model)) != self._seen:
            try:
                self._network = self._network.retrained(self._model)
            except ValueError as error:
                raise ValueError(f"model_ was changed after the fit. {error}") from None
            self._outputs, self._seen = {}, now
        return self._network

    @property
    def model(self) -> nn.Module:
        """The module, made on first use."""
        if self._model is None:
            network, facts = self._network, self._network.provenance
            # That "auto" found tiles quicker is no reason to hand out a module without B and Omega.
            tiled = network.tiled and (
                facts is None
                or facts.options.get("strategy") == "tiled"
                or network.standardized.layout.size > MOST_DENSE
            )
            model = network.to_module(tiled=tiled).to(self.device, facts.dtype if facts else None)
            self._model, self._seen = model, _checksum(model)
        return self._model

    def state(self) -> dict[str, Any]:
        """Return all that `restored` needs. A module that was trained is kept as it is."""
        kept = {"network": self._network, "model": self._model, "seen": self._seen}
        return kept | {"sparse": self.sparse, "device": self.device}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Held":
        """Undo `state`."""
        held = cls(state["network"], state["sparse"], state["device"])
        held._model, held._seen = state["model"], state["seen"]
        return held

    def hand_out(self, model: nn.Module) -> None:
        """Take a module that stands for the network as it is now."""
        self._model, self._seen = model, _checksum(model)

    def follow(self, model: nn.Module) -> None:
        """Take another module for the network's."""
        self._model = model

    def output(self, name: str, matrix_of: Callable[[Network], scipy.sparse.csr_array]) -> Any:
        """Return a matrix of the network, dense unless sparse output was asked for."""
        network = self.network
        if name not in self._outputs:
            matrix = matrix_of(network)
            self._outputs[name] = matrix if self.sparse else matrix.toarray()
        return self._outputs[name]


class read_off:
    """An attribute of a fitted estimator that is read off what it holds."""

    def __init__(self, read: Callable[[Held], Any]) -> None:
        self.read = read

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        check_is_fitted(estimator)
        return self.read(estimator._held)


def _checksum(model: nn.Module) -> int:
    """Return a number that changes with any value. Version counters miss writes to ``.data``."""
    total = 0
    for tensor in model.state_dict().values():
        total = zlib.crc32(tensor.cpu().double().contiguous().numpy().tobytes(), total)
    return total

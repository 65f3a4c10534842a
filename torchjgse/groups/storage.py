"""The group's file: the content of a model file for the shared network and for each subject's."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from torchjgse.files import PathLike, load_plain, save_plain
from torchjgse.network import Network, storage

FORMAT_VERSION = 1
_KIND = "torchjgse.GroupJGSE"


def save(shared: Network, subjects: dict[Hashable, Network], path: PathLike) -> None:
    """Write the networks atomically."""
    names = [_plain_name(name) for name in subjects]
    if len(set(names)) < len(names):
        raise ValueError("Two subjects' names are the same as text; rename one and fit again.")
    content = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "shared": storage.pack(shared),
        "names": names,
        "subjects": [storage.pack(network) for network in subjects.values()],
    }
    save_plain(content, path)


def load(path: PathLike) -> tuple[Network, dict[Hashable, Network]]:
    """Undo `save`. Errors name ``path``."""
    content = load_plain(path)
    if not isinstance(content, dict) or content.get("format") != _KIND:
        raise ValueError(
            f"{path} is not a group of networks; pass a file that GroupJGSE.save wrote, "
            "or open a single network with JGSE.load."
        )
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(f"{path} has the newer format version {version}; upgrade torchjgse.")
    names, packed = content.get("names"), content.get("subjects")
    if not (
        version == FORMAT_VERSION
        and isinstance(names, list)
        and isinstance(packed, list)
        and all(map(_is_name, names))
        and len(packed) == len(names) == len(set(names))
    ):
        raise damaged(path, "the subjects do not have one name each")
    shared, *own = (Network(**storage.unpack(x, path)) for x in [content.get("shared"), *packed])
    if shared.provenance is None or any(_shape(one) != _shape(shared) for one in own):
        raise damaged(path, "the networks do not belong together")
    return shared, dict(zip(names, own, strict=True))


def _plain_name(name: Any) -> Hashable:
    """Return numbers, text and tuples of them as they are, and anything else as text."""
    if isinstance(name, tuple):
        return tuple(map(_plain_name, name))
    name = name.item() if isinstance(name, np.generic) else name
    return name if _is_name(name) else str(name)


def _is_name(name: Any) -> bool:
    if type(name) is tuple:
        return all(map(_is_name, name))
    return type(name) in (type(None), bool, int, float, str)


def _shape(network: Network) -> tuple[Any, ...]:
    return network.node_names, network.lags


def damaged(path: PathLike, reason: str) -> ValueError:
    """Return the error for a file that holds no sound group."""
    return ValueError(f"{path} is damaged ({reason}); use another copy or fit again.")

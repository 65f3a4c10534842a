"""A device that computes on the CPU but keeps CUDA's rules, and a counter of device traffic.

It shows where tensors are, not CUDA's numerics or speed. Registering it changes the whole process.
"""

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

aten = torch.ops.aten
NAME = "pretend"
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_DATA_DEPENDENT = (aten._local_scalar_dense, aten.equal, aten.is_nonzero, aten.item, aten.nonzero)
_WAITING = (aten._unique2, aten.masked_select, aten._linalg_check_errors)
_libraries = []


class Pretend(torch.Tensor):
    """Wraps a CPU tensor, and says that it is on the pretend device."""

    @staticmethod
    def __new__(cls, inner):
        outer = torch.Tensor._make_wrapper_subclass(
            cls,
            inner.shape,
            strides=inner.stride(),
            storage_offset=inner.storage_offset(),
            dtype=inner.dtype,
            device=torch.device(NAME, 0),
        )
        outer.held = inner
        return outer

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __repr__(self):
        return f"Pretend({self.held!r})"

    def __tensor_flatten__(self):
        # With this, Module.to swaps parameters whole, and so keeps their identity as on CUDA.
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(tensors, *_):
        return Pretend(tensors["held"])

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert {self.device} device type tensor to numpy.")
        return self.detach().cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


def _run(func, args, kwargs):
    on_host = []

    def unwrap(value):
        if isinstance(value, Pretend):
            return value.held
        if isinstance(value, list | tuple):
            return [unwrap(item) for item in value]
        if isinstance(value, torch.Tensor):
            on_host.append(value)
        return value

    held_args, held_kwargs = unwrap(args), {name: unwrap(value) for name, value in kwargs.items()}
    if on_host:
        _refuse_mixed_devices(func, args, on_host)
    if (target := kwargs.get("device")) is not None:
        held_kwargs["device"] = torch.device("cpu")
    output = func(*held_args, **held_kwargs)
    if target is not None and target.type == "cpu":
        return output
    if not func._schema.is_mutable:
        return Pretend(output) if isinstance(output, torch.Tensor) else _wrap_all(output)
    if output is held_args[0] and torch.Tag.inplace_view not in func.tags:
        return args[0]
    return return_and_correct_aliasing(func, args, kwargs, _wrap_all(output))


def _wrap_all(output):
    return tree_map_only(torch.Tensor, Pretend, output)


def _refuse_mixed_devices(func, args, on_host):
    """As on CUDA, only copies, indices and scalars that are merely read may be on the host."""
    if func in (aten.copy_.default, aten._to_copy.default):
        return
    indexing = func.overloadpacket in _INDEXING
    indices = args[1] if indexing else ()
    misplaced = any(t.ndim and not any(t is index for index in indices) for t in on_host)
    if misplaced or (args[0] is on_host[0] and (indexing or func._schema.is_mutable)):
        raise RuntimeError(f"Expected all tensors to be on the same device, in {func}.")


def register():
    """Make ``device="pretend"`` work, and return that device."""
    backend_registration._setup_privateuseone_for_python_backend(NAME)
    library = torch.library.Library("_", "IMPL")
    library.fallback(lambda func, *args, **kwargs: _run(func, args, kwargs), "PrivateUse1")
    factories = torch.library.Library("aten", "IMPL")
    # torch builds these from an empty tensor that it then resizes, which a wrapper cannot follow.
    for func in (aten.arange.default, aten.arange.start, aten.arange.start_step,
                 aten.eye.default, aten.eye.m):  # fmt: skip
        factories.impl(func, lambda *args, _f=func, **kwargs: _run(_f, args, kwargs), "PrivateUse1")

    def copy_from(source, target, non_blocking=False):
        source, inner = tree_map(lambda t: getattr(t, "held", t), (source, target))
        inner.copy_(source)
        return target

    # torch.tensor(data, device=...) copies with Python dispatch switched off.
    factories.impl("_copy_from", copy_from, "PrivateUse1")
    _libraries.extend([library, factories])
    return torch.device(NAME, 0)


class Traffic(TorchDispatchMode):
    """Counts the operations on a device, pretend or real, and those for which the host waits."""

    def __init__(self):
        super().__init__()
        self.operations = self.reads = self.largest_read = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        output = func(*args, **(kwargs or {}))
        if sources := [leaf for leaf in tree_leaves(args) if _on_device(leaf)]:
            copied = isinstance(output, torch.Tensor) and not _on_device(output)
            masked = func.overloadpacket in _INDEXING and any(
                _on_device(index) and index.dtype == torch.bool for index in args[1]
            )
            self.operations += 1
            self.reads += copied or masked or func.overloadpacket in _DATA_DEPENDENT + _WAITING
            self.largest_read = max(self.largest_read, sources[0].numel() * copied)
        return output


def _on_device(value):
    return isinstance(value, torch.Tensor) and value.device.type != "cpu"

"""Keeps a Jacobian's work from the caller's PyTorch modes, and the caller's model from its work."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.nn.modules import module as modules
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

_LOCK = threading.RLock()  # the choice of attention and the compiler's stance are process-wide
_NORMS = (functional.batch_norm, functional.instance_norm, torch.batch_norm, torch.instance_norm)


@contextmanager
def isolated(device: str) -> Iterator[None]:
    """Gradients are on, and nothing is fused or compiled, since that has only one derivative."""
    has_compiled = "torch._dynamo" in sys.modules and hasattr(torch.compiler, "set_stance")
    with (
        _LOCK,
        torch.compiler.set_stance("force_eager") if has_compiled else nullcontext(),
        torch.jit.optimized_execution(False),
        sdpa_kernel(SDPBackend.MATH),
        torch.inference_mode(False),
        torch.enable_grad(),
        torch.autocast(device, enabled=False),
        _buffers_restored(),
    ):
        yield


@contextmanager
def on_copies() -> Iterator[None]:
    """Copy what an operation would overwrite unasked, and tensors that autograd cannot save."""
    with _Copier() as copier, modules.register_module_forward_pre_hook(copier.before_module):
        yield


class _Copier(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self._savable: dict[Any, Any] = {}  # one copy of each, so that f sees its own writes

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        writes = function in _NORMS or kwargs.get("max_norm") is not None
        copied = torch.clone if writes else self._savable_copy
        args, kwargs = tree_map_only(torch.Tensor, copied, (args, kwargs))
        return function(*args, **kwargs)

    def before_module(self, module: Any, args: Any) -> Any:
        """The operations inside TorchScript pass no mode."""
        is_scripted = isinstance(module, torch.jit.ScriptModule)
        return tree_map_only(torch.Tensor, self._savable_copy, args) if is_scripted else None

    def _savable_copy(self, tensor: Any) -> Any:
        is_unsavable = tensor.is_inference() and not torch.is_inference_mode_enabled()
        if is_unsavable and tensor not in self._savable:
            self._savable[tensor] = tensor.clone()
        return self._savable.get(tensor, tensor)


@contextmanager
def _buffers_restored() -> Iterator[None]:
    """Put back the buffers, such as running statistics, of each module that this thread calls."""
    thread = threading.get_ident()
    values: dict[Any, Any] = {}
    replaced: dict[tuple[Any, str], tuple[Any, Any]] = {}

    def remember_values(module: Any, _: Any) -> None:
        if threading.get_ident() == thread:
            for buffer in module.buffers():
                is_plain = buffer.layout == torch.strided and not torch.nn.parameter.is_lazy(buffer)
                if is_plain and buffer not in values and not buffer.is_meta:
                    values[buffer] = buffer.detach().clone()

    def remember_tensor(module: Any, name: str, new: Any) -> None:
        if threading.get_ident() == thread:
            first, _ = replaced.get((module, name), (getattr(module, name, None), None))
            replaced[module, name] = first, new

    try:
        with (
            modules.register_module_forward_pre_hook(remember_values),
            modules.register_module_buffer_registration_hook(remember_tensor),
        ):
            yield
    finally:
        for (module, name), (first, last) in replaced.items():
            # One that has changed its shape is a cache, whose size its owner may have noted.
            is_statistic = first is not None and last is not None and first.shape == last.shape
            if is_statistic and getattr(module, name, None) is last:
                setattr(module, name, first)
        with torch.inference_mode():
            for buffer, value in values.items():
                if buffer.shape == value.shape and not torch.equal(buffer, value):
                    buffer.data.copy_(value)  # unseen by the graphs that hold it

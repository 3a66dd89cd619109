"""PyTorch's Jacobian products."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten

from ..._types import Array, Vector
from .linearisation import CHANGES, NOT_REAL, UNCONNECTED, Linearisation, require_repeatable


def _are_real(leaves: list[Any]) -> bool:
    return bool(leaves) and all(torch.is_tensor(t) and t.is_floating_point() for t in leaves)


class TorchLinearisation(Linearisation):
    """The graph of f at the point is built once, and every reverse product reuses it."""

    def __init__(self, f: Callable[[Any], Any], at: Any) -> None:
        leaves, self._nest = tree_flatten(at)
        if not _are_real(leaves):
            raise TypeError(NOT_REAL)
        self._f, self._sizes = f, [leaf.numel() for leaf in leaves]
        self._point = [leaf.detach().clone().requires_grad_() for leaf in leaves]
        devices = {leaf.device.index for leaf in leaves if leaf.is_cuda}
        with torch.random.fork_rng(devices), torch.enable_grad():
            state = torch.get_rng_state()
            self._output = self._flat(*self._point)
            if not torch.equal(state, torch.get_rng_state()) and self._draws_matter():
                raise ValueError(CHANGES)
            require_repeatable(
                self._output, self._flat(*self._point), torch.finfo(self._output.dtype).eps
            )
        if not self._is_connected():
            raise ValueError(UNCONNECTED)
        self.shape = (self._output.numel(), sum(self._sizes))
        self.is_coarse = any(tensor.element_size() < 4 for tensor in (*leaves, self._output))
        self.is_on_processor = self._output.device.type == "cpu"
        self._twice: tuple[list[Any], Any] | None = None
        if not self._has_forward_mode():
            self._prepare_reversing_twice()

    def _is_connected(self) -> bool:
        if not self._output.requires_grad:
            return False
        ones = torch.ones_like(self._output)
        parts = torch.autograd.grad(
            self._output, self._point, ones, retain_graph=True, allow_unused=True
        )
        return any(part is not None for part in parts)

    def _draws_matter(self) -> bool:
        """Light dropout on a small model may leave two calls equal by chance."""
        return any(not torch.equal(self._output, self._flat(*self._point)) for _ in range(4))

    def _flat(self, *leaves: Any) -> Any:
        outputs = tree_leaves(self._f(tree_unflatten(list(leaves), self._nest)))
        if not _are_real(outputs):
            raise TypeError(NOT_REAL)
        return torch.cat([output.reshape(-1) for output in outputs])

    def _split(self, rows: Array) -> list[Any]:
        parts = torch.tensor(rows).split(self._sizes, dim=1)
        return [
            part.to(leaf).reshape(len(rows), *leaf.shape)
            for part, leaf in zip(parts, self._point, strict=True)
        ]

    def unflatten(self, x: Vector) -> Any:
        return tree_unflatten([part[0] for part in self._split(x[None])], self._nest)

    def _forward(self, *tangents: Any) -> Any:
        point = tuple(leaf.detach() for leaf in self._point)
        return torch.func.jvp(self._flat, point, tangents)[1].detach()

    def _has_forward_mode(self) -> bool:
        with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            self._forward(*map(torch.zeros_like, self._point))
            return True
        return False

    def _prepare_reversing_twice(self) -> None:
        """J.T u is linear in u, so its own reverse product is J. Attention must not be fused."""
        with torch.enable_grad(), sdpa_kernel(SDPBackend.MATH):
            self._output = self._flat(*self._point)
            u = torch.zeros_like(self._output, requires_grad=True)
            pulled = torch.autograd.grad(
                self._output, self._point, u, create_graph=True, allow_unused=True
            )
        self._twice = list(pulled), u

    def push(self, rows: Array) -> Any:
        tangents = self._split(rows)
        if self._twice is None:
            return _each(self._forward, tangents)
        pulled, u = self._twice
        used = [i for i, part in enumerate(pulled) if part is not None and part.requires_grad]

        def again(*parts: Any) -> Any:
            return torch.autograd.grad([pulled[i] for i in used], u, parts, retain_graph=True)[0]

        return _each(again, [tangents[i] for i in used])

    def pull(self, rows: Array) -> Any:
        def reverse(u: Any) -> Any:
            parts = torch.autograd.grad(
                self._output, self._point, u, retain_graph=True, materialize_grads=True
            )
            return torch.cat([part.reshape(-1).to(u.device) for part in parts])

        return _each(reverse, [torch.tensor(rows).to(self._output)])


def _each(product: Callable[..., Any], batches: list[Any]) -> Any:
    """As one batch, unless some layer cannot be batched."""
    if len(batches[0]) > 1:
        with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            return torch.func.vmap(product)(*batches)
    return torch.stack([product(*parts) for parts in zip(*batches, strict=True)])

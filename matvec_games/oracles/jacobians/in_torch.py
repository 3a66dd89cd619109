"""PyTorch's Jacobian products."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import torch
from torch.autograd import forward_ad
from torch.autograd.function import BackwardCFunction
from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten

from ..._types import Array, Vector
from .linearisation import (
    CHANGES,
    NOT_REAL,
    UNCONNECTED,
    Linearisation,
    Product,
    require_repeatable,
)
from .torch_isolation import isolated, on_copies


def _are_real(leaves: list[Any]) -> bool:
    return bool(leaves) and all(torch.is_tensor(t) and t.is_floating_point() for t in leaves)


class TorchLinearisation(Linearisation):
    """The graph of f at the point is built once, and every reverse product reuses it."""

    def __init__(self, f: Callable[[Any], Any], at: Any) -> None:
        leaves, self._nest = tree_flatten(at)
        if not _are_real(leaves):
            raise TypeError(NOT_REAL)
        self._f, self._sizes = f, [leaf.numel() for leaf in leaves]
        kind = leaves[0].device.type
        self._device = device = kind if torch.amp.is_autocast_available(kind) else "cpu"
        # An autocast around this call is part of f. One around a later product is not.
        self._autocast = torch.get_autocast_dtype(device), torch.is_autocast_enabled(device)
        self._gpus = {leaf.device.index for leaf in leaves if leaf.is_cuda}
        with isolated(device), torch.random.fork_rng(self._gpus):
            self._point = [leaf.detach().clone().requires_grad_() for leaf in leaves]
            state = torch.get_rng_state()
            first = self._flat(*self._point).detach()
            # Light dropout on a small model may leave two calls equal by chance.
            repeats = 0 if torch.equal(state, torch.get_rng_state()) else 4
            if any(not torch.equal(first, self._flat(*self._point)) for _ in range(repeats)):
                raise ValueError(CHANGES)
            self._output = self._flat(*self._point)
        self.eps = max(torch.finfo(tensor.dtype).eps for tensor in (*leaves, self._output))
        require_repeatable(first, self._output, self.eps)
        reached = {getattr(node, "variable", None) for node in _graph(self._output)}
        if reached.isdisjoint(self._point):
            raise ValueError(UNCONNECTED)
        self.shape = (self._output.numel(), sum(self._sizes))
        self.is_on_processor = self._output.device.type == "cpu"

    def _flat(self, *leaves: Any) -> Any:
        with torch.autocast(self._device, *self._autocast, cache_enabled=False), on_copies():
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

    def _reverse(self, u: Any, *, create_graph: bool = False) -> Any:
        parts = torch.autograd.grad(
            self._output, self._point, u, True, create_graph, materialize_grads=True
        )
        return torch.cat([part.to_dense().reshape(-1).to(u.device) for part in parts])

    def pull(self, rows: Array) -> Any:
        return self._each(self._reverse, rows, self._output)

    def pushes(self) -> Iterator[tuple[str, Callable[[], Product]]]:
        # The first never calls f again, so what later becomes of the model cannot reach it.
        yield "Reversing twice", self._reversing_twice
        yield "Forward mode", self._forward_mode

    def _reversing_twice(self) -> Product:
        """J.T u is linear in u, so its own reverse product is J."""
        with isolated(self._device):
            u = torch.zeros_like(self._output, requires_grad=True)
            pulled = self._reverse(u, create_graph=True)
        if any(node.name() == "torch::autograd::Error" for node in _graph(pulled)):
            raise NotImplementedError("it would leave out a once_differentiable function")

        def again(x: Any) -> Any:
            if not pulled.requires_grad:
                return torch.zeros_like(u)
            return torch.autograd.grad(pulled, u, x, retain_graph=True, materialize_grads=True)[0]

        return lambda rows: self._each(again, rows, pulled)

    def _forward_mode(self) -> Product:
        def forward(x: Any) -> Any:
            with (
                forward_ad.dual_level(),
                torch.random.fork_rng(self._gpus),
                warnings.catch_warnings(action="ignore"),
            ):
                duals = [
                    forward_ad.make_dual(leaf.detach(), part.reshape(leaf.shape).to(leaf))
                    for leaf, part in zip(self._point, x.split(self._sizes), strict=True)
                ]
                tangent = forward_ad.unpack_dual(self._flat(*duals)).tangent
            return torch.zeros_like(self._output) if tangent is None else tangent

        widest = max(self._point, key=torch.Tensor.element_size)
        return lambda rows: self._each(forward, rows, widest)

    def _each(self, product: Callable[[Any], Any], rows: Array, like: Any) -> Any:
        """As one batch, unless some layer cannot be batched."""
        with isolated(self._device):
            batch = torch.tensor(rows).to(like)
            if len(batch) > 1:
                with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                    return torch.func.vmap(product)(batch)
            return torch.stack([product(row) for row in batch])

    def inner_eps(self) -> float:
        nodes = _graph(self._output)
        dtypes = {one.dtype for node in nodes for one in getattr(node, "_input_metadata", ())}
        return max((torch.finfo(t).eps for t in dtypes if t.is_floating_point), default=0.0)

    def suspects(self) -> list[str]:
        own = (node for node in _graph(self._output) if isinstance(node, BackwardCFunction))
        return sorted({node.name().removesuffix("Backward") for node in own})


def _graph(tensor: Any) -> set[Any]:
    """The nodes that a backward pass from the tensor may visit."""
    nodes, waiting = set(), [tensor.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in nodes:
            nodes.add(node)
            waiting += (following for following, _ in node.next_functions)
    return nodes

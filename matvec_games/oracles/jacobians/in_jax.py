"""JAX's Jacobian products."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from ..._types import Array, Vector
from .linearisation import NOT_REAL, Linearisation, Product, require_repeatable


def _is_real(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)


def _real_leaves(nest: Any) -> list[Any]:
    leaves = jax.tree.leaves(nest)
    if not leaves or not all(map(_is_real, leaves)):
        raise TypeError(NOT_REAL)
    return leaves


class JaxLinearisation(Linearisation):
    """f is linearised once, and both products are compiled for each width of block."""

    def __init__(self, f: Callable[[Any], Any], at: Any) -> None:
        leaves = _real_leaves(at)
        self._point, self._unravel = ravel_pytree(at)

        def flat(x: Any) -> Any:
            return ravel_pytree(_real_leaves(f(self._unravel(x))))[0]

        self._flat, self._output = flat, flat(self._point)
        self.eps = max(float(jnp.finfo(x.dtype).eps) for x in (*leaves, self._output))
        require_repeatable(self._output, flat(self._point), self.eps)
        self.shape = (self._output.size, self._point.size)
        self.is_on_processor = all(device.platform == "cpu" for device in self._point.devices())

    def unflatten(self, x: Vector) -> Any:
        return self._unravel(jnp.asarray(x, self._point.dtype))

    @cached_property
    def _reverse(self) -> Any:
        return _transposed(self._flat, self._point)

    def pull(self, rows: Array) -> Any:
        return _batched(self._reverse, jnp.asarray(rows, self._output.dtype))

    def pushes(self) -> Iterator[tuple[str, Callable[[], Product]]]:
        yield "Forward mode", lambda: self._push(jax.linearize(self._flat, self._point)[1])
        zeros = jnp.zeros_like(self._output)
        yield "Reversing twice", lambda: self._push(_transposed(self._reverse, zeros))

    def inner_eps(self) -> float:
        kept = filter(_is_real, jax.tree.leaves(self._reverse))
        return max((float(jnp.finfo(x.dtype).eps) for x in kept), default=0.0)

    def _push(self, forward: Any) -> Product:
        return lambda rows: _batched(forward, jnp.asarray(rows, self._point.dtype))


def _transposed(function: Any, point: Any) -> Any:
    return jax.tree_util.Partial(_first, jax.vjp(function, point)[1])


def _first(function: Any, x: Any) -> Any:
    return function(x)[0]


@jax.jit
def _batched(product: Any, rows: Any) -> Any:
    """The product is an argument, so that its stored values are not compiled in as constants."""
    return jax.vmap(product)(rows)

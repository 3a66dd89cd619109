"""JAX's Jacobian products."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from ..._types import Array, Vector
from .linearisation import NOT_REAL, Linearisation, require_repeatable


def _real_leaves(nest: Any) -> list[Any]:
    leaves = jax.tree.leaves(nest)
    if not leaves or not all(
        hasattr(x, "dtype") and jnp.issubdtype(x.dtype, jnp.floating) for x in leaves
    ):
        raise TypeError(NOT_REAL)
    return leaves


class JaxLinearisation(Linearisation):
    """f is linearised once, and both products are compiled for each width of block."""

    def __init__(self, f: Callable[[Any], Any], at: Any) -> None:
        leaves = _real_leaves(at)
        self._point, self._unravel = ravel_pytree(at)

        def flat(x: Any) -> Any:
            return ravel_pytree(_real_leaves(f(self._unravel(x))))[0]

        self._output, self._reverse = jax.vjp(flat, self._point)
        require_repeatable(
            flat(self._point), flat(self._point), float(jnp.finfo(self._output.dtype).eps)
        )
        self.shape = (self._output.size, self._point.size)
        self.is_coarse = any(x.dtype.itemsize < 4 for x in (*leaves, self._output))
        self.is_on_processor = all(device.platform == "cpu" for device in self._point.devices())
        try:
            self._forward = jax.linearize(flat, self._point)[1]
            self._forward(self._point)
        except (TypeError, NotImplementedError):  # a custom_vjp has no forward mode
            again = jax.vjp(lambda u: self._reverse(u)[0], jnp.zeros_like(self._output))[1]
            self._forward = jax.tree_util.Partial(_first, again)

    def unflatten(self, x: Vector) -> Any:
        return self._unravel(jnp.asarray(x, self._point.dtype))

    def push(self, rows: Array) -> Any:
        return _batched(self._forward, jnp.asarray(rows, self._point.dtype))

    def pull(self, rows: Array) -> Any:
        return _batched(self._reverse, jnp.asarray(rows, self._output.dtype))[0]


def _first(function: Any, x: Any) -> Any:
    return function(x)[0]


@jax.jit
def _batched(product: Any, rows: Any) -> Any:
    """The product is an argument, so that its stored values are not compiled in as constants."""
    return jax.vmap(product)(rows)

"""Oracles that are made of others."""

import math

import numpy as np

from .._types import Vector
from .base import Oracle
from .traits import Traits


class Identity(Oracle):
    def __init__(self, size: int) -> None:
        self.traits = Traits(
            (size, size), cost=size, row_norms=np.broadcast_to(1.0, size), is_trusted=True
        )

    def matvec(self, x: Vector) -> Vector:
        return x.copy()

    def rmatvec(self, y: Vector) -> Vector:
        return y.copy()


class Chain(Oracle):
    """outer @ inner."""

    def __init__(self, outer: Oracle, inner: Oracle) -> None:
        self._outer, self._inner = outer, inner
        cost = sum(part.traits.cost or sum(part.shape) for part in (outer, inner))
        self.traits = Traits((outer.shape[0], inner.shape[1]), cost=cost)

    def matvec(self, x: Vector) -> Vector:
        return self._outer.matvec(self._inner.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        return self._inner.rmatvec(self._outer.rmatvec(y))


class OnBothParts(Oracle):
    """The real form of a real operator, which takes the real and the imaginary parts in turn."""

    def __init__(self, inner: Oracle) -> None:
        self._inner, traits, (n, d) = inner, inner.traits, inner.shape
        self.traits = Traits(
            (2 * n, 2 * d),
            cost=traits.cost and 2 * traits.cost,
            row_norms=None if traits.row_norms is None else np.tile(traits.row_norms, 2),
            entry_error=traits.entry_error,
            noise=traits.noise if traits.noise == "auto" else math.sqrt(2) * traits.noise,
            is_trusted=traits.is_trusted,
        )

    def matvec(self, x: Vector) -> Vector:
        return np.concatenate([self._inner.matvec(part) for part in x.reshape(2, -1)])

    def rmatvec(self, y: Vector) -> Vector:
        return np.concatenate([self._inner.rmatvec(part) for part in y.reshape(2, -1)])

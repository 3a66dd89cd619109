"""The gradient of an array by forward differences, with no matrix."""

import math

import numpy as np

from .._compiled import kernel
from .._types import Array, Vector
from ..rounding import gamma_n
from .base import Oracle, flat_vector
from .traits import Traits


@kernel
def _differences(lengths: Array, x: Vector) -> Vector:
    out, stride = np.empty((lengths.size, x.size)), x.size
    for axis in range(lengths.size):
        period, stride = stride, stride // lengths[axis]
        row, later = out[axis], x[stride:]
        for i in range(later.size):
            row[i] = later[i] - x[i]
        for end in range(period, x.size + 1, period):
            row[end - stride : end] = 0.0
    return out.reshape(-1)


@kernel
def _negative_divergence(lengths: Array, p: Vector) -> Vector:
    size = p.size // lengths.size
    out, stride = np.zeros(size), size
    for axis in range(lengths.size):
        period, stride = stride, stride // lengths[axis]
        for start in range(0, size, period):
            flux = p[axis * size + start : axis * size + start + period - stride]
            here, later = out[start:], out[start + stride :]
            for i in range(flux.size):
                here[i] -= flux[i]
            for i in range(flux.size):
                later[i] += flux[i]
    return out


class ForwardDifferences(Oracle):
    """One array of differences for each axis, in which those at the far edge are 0."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._lengths, size = np.array(shape, np.int64), math.prod(shape)
        rows = len(shape) * size
        self.traits = Traits(
            (rows, size),
            cost=2.0 * rows,
            row_norms=np.broadcast_to(math.sqrt(2), rows),
            entry_error=gamma_n(2 * len(shape)),
            is_trusted=True,
        )

    def matvec(self, x: Vector) -> Vector:
        return _differences(self._lengths, flat_vector(x, self.shape[1]))

    def rmatvec(self, y: Vector) -> Vector:
        return _negative_divergence(self._lengths, flat_vector(y, self.shape[0]))

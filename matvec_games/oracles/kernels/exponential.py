"""The rbf kernel's exponential, written so that it compiles to vector instructions."""

import math

import numpy as np

from ..._compiled import kernel
from ..._types import Array

_LOG2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_SHORT_TAYLOR = tuple(np.float32(term) for term in _TAYLOR[-8:])
# Smaller values count as these, which keeps them and their products from being subnormal.
_LEAST, _LEAST_IN_FLOAT32 = -600.0, -60.0


@kernel
def _in_float64(tile: Array, left: Array, right: Array) -> None:
    for i in range(len(tile)):
        row, own = tile[i], left[i]
        for j in range(row.size):
            x = row[j] - own - right[j]
            x = (x if x > _LEAST else _LEAST) if x < 0 else 0.0
            power = np.floor(x * (1 / _LOG2) + 0.5)
            rest, value = x - power * _LOG2, 0.0
            for term in _TAYLOR:
                value = value * rest + term
            row[j] = value * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)


@kernel
def _in_float32(tile: Array, left: Array, right: Array) -> None:
    zero, least = np.float32(0), np.float32(_LEAST_IN_FLOAT32)
    for i in range(len(tile)):
        row, own = tile[i], left[i]
        for j in range(row.size):
            x = row[j] - own - right[j]
            x = (x if x > least else least) if x < zero else zero
            power = np.floor(x * np.float32(1 / _LOG2) + np.float32(0.5))
            rest, value = x - power * np.float32(_LOG2), zero
            for term in _SHORT_TAYLOR:
                value = value * rest + term
            row[j] = value * np.int32((np.int32(power) + 127) << 23).view(np.float32)


def gaussian_in_place(tile: Array, left: Array, right: Array) -> None:
    """tile[i, j] = exp(min(tile[i, j] - left[i] - right[j], 0))."""
    (_in_float32 if tile.dtype == np.float32 else _in_float64)(tile, left, right)

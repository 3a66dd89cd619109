"""The rbf kernel's exponential, written so that it compiles to vector instructions."""

import math

import numpy as np

from ..._compiled import TAYLOR, exp_of_negative, kernel
from ..._types import Array

_SHORT_TAYLOR = tuple(np.float32(term) for term in TAYLOR[-8:])


@kernel
def _in_float64(tile: Array, left: Array, right: Array) -> None:
    for i in range(len(tile)):
        row, own = tile[i], left[i]
        for j in range(row.size):
            row[j] = exp_of_negative(row[j] - own - right[j])


@kernel
def _in_float32(tile: Array, left: Array, right: Array) -> None:
    """As `exp_of_negative`, with fewer terms and a floor that suits float32."""
    zero, least = np.float32(0), np.float32(-60)
    for i in range(len(tile)):
        row, own = tile[i], left[i]
        for j in range(row.size):
            x = row[j] - own - right[j]
            x = (x if x > least else least) if x < zero else zero
            power = np.floor(x * np.float32(1 / math.log(2)) + np.float32(0.5))
            rest, value = x - power * np.float32(math.log(2)), zero
            for term in _SHORT_TAYLOR:
                value = value * rest + term
            row[j] = value * np.int32((np.int32(power) + 127) << 23).view(np.float32)


def gaussian_in_place(tile: Array, left: Array, right: Array) -> None:
    """tile[i, j] = exp(min(tile[i, j] - left[i] - right[j], 0))."""
    (_in_float32 if tile.dtype == np.float32 else _in_float64)(tile, left, right)

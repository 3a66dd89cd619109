"""Kernel values and their sums in twice float64's digits, for where rounding spoils a proof."""

from typing import Any

import numpy as np

from ..._compiled import exact_kernel
from ..._types import Array, Vector
from ...rounding import add_product
from ..views import Lines, csr_lines, line


@exact_kernel
def _fill_powers(
    left: Lines, right: Lines, spread: Vector, gamma: float, coef0: float, degree: int, out: Array
) -> None:
    for i in range(out.shape[1]):
        places, values = line(left, i)
        spread[places] = values
        for j in range(out.shape[2]):
            features, others = line(right, j)
            high = low = 0.0
            for k in range(others.size):
                high, low = add_product(high, low, spread[features[k]], others[k])
            base, rest = add_product(coef0, gamma * low, gamma, high)
            high, low = 1.0, 0.0
            for _ in range(degree):
                high, low = add_product(0.0, high * rest + low * (base + rest), high, base)
            out[0, i, j], out[1, i, j] = high, low
        spread[places] = 0.0


def powers(left: Any, right: Any, gamma: float, coef0: float, degree: int) -> Array:
    """Two matrices whose sum is (gamma left @ right.T + coef0)^degree, for canonical CSR arrays."""
    out, spread = np.empty((2, left.shape[0], right.shape[0])), np.zeros(left.shape[1])
    _fill_powers(csr_lines(left), csr_lines(right), spread, gamma, coef0, degree, out)
    return out


@exact_kernel
def add_times(tiles: Array, q: Vector, sums: Array) -> None:
    """sums += sum(tiles) @ q, where each row of `sums` holds a number as two floats."""
    for tile in tiles:
        for i in range(len(tile)):
            high, low = sums[i, 0], sums[i, 1]
            for j in range(q.size):
                high, low = add_product(high, low, tile[i, j], q[j])
            sums[i, 0], sums[i, 1] = high, low

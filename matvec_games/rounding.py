"""The arithmetic of rounding. Every allowance in a bound is made of these."""

import math
from typing import NamedTuple

import numpy as np

from ._compiled import exact_kernel
from ._types import Array, Vector

UNIT = 2.0**-53
"""The most that one operation in float64 errs by, as a share of its result."""
FLOAT32_UNIT = 2.0**-24
FEW_ROUNDINGS = 8 * UNIT
"""What a short formula errs by. An iteration on one number can get no nearer."""
LAST_DIGITS = 1e-14
"""About a hundred roundings. A solver in float64 aims no finer, and a pivot below it is noise."""
NEGLIGIBLE = 1e-12
"""Numbers that differ by this share, after a long sum or a user's formula, count as equal."""
ILL_CONDITIONED = 1e11
"""A Gram matrix with a larger condition number has lost its small eigenvalues."""
FLOAT32_RANGE = 1e15
"""Squared lengths within this factor of 1 can be summed in float32 without overflow."""
RESCALING = 1.37
"""Not a power of two, so the product of a query times this rounds differently."""
BFLOAT16_ROUNDING = 2.0**-7
"""What a product in the coarsest 16-bit floats differs by, from one call to the next."""
REPEATED, REPEATED_IN_FLOAT32 = 1e-11, 1e-5
"""One product differs by less than this share under another BLAS or count of threads."""
NOISE_SAFETY = 4
"""A measured noise over the largest error seen, since only a few products are seen."""

_SPLITTER = 2.0**27 + 1
_FORMULA = 8  # roundings that are allowed for the formula of one term


class Error(NamedTuple):
    """A vector is off by at most `each` in every entry, and then by a vector of this `length`."""

    each: Vector | float = 0.0
    length: float = 0.0

    @property
    def entries(self) -> Vector | float:
        """The most that each entry is off by."""
        return self.each + self.length

    def scaled(self, factor: float) -> "Error":
        return Error(factor * self.each, factor * self.length)


def gamma_n(terms: float) -> float:
    """Higham's bound on the error in a sum of so many terms, over the sum of their sizes."""
    return (terms + _FORMULA) * UNIT / (1 - (terms + _FORMULA) * UNIT)


def sum_above(terms: Array | list[float]) -> float:
    """A number that the sum does not exceed, even if each term came from a short formula.

    For a matrix, there is one for each column.
    """
    if (terms := np.asarray(terms, np.float64)).ndim > 1:
        sums = terms.sum(axis=0) + gamma_n(len(terms) + 1) * np.abs(terms).sum(axis=0)
        return np.where(np.isfinite(sums), sums, math.inf)  # type: ignore[return-value]
    if not math.isfinite(size := float(np.abs(terms).sum())):
        return math.inf
    return exact_sum(terms) + (gamma_n(0) + gamma_n(terms.size) ** 2) * size


def length_above(vector: Vector, error: Error | None = None) -> float:
    """A length that no vector within the error of this one exceeds."""
    each, more = error or Error()
    sizes = np.abs(vector) + each
    scale = 2.0 ** (math.frexp(sizes.max(initial=0.0))[1] - 1)  # so that no square underflows
    return (scale * math.sqrt(sum_above(np.square(sizes / scale))) + more) * (1 + 4 * UNIT)


@exact_kernel
def add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """high + low + a b, as two floats that hold twice the digits (Ogita, Rump and Oishi, 2005)."""
    product, a_big, b_big = a * b, _SPLITTER * a, _SPLITTER * b
    a_high, b_high = a_big - (a_big - a), b_big - (b_big - b)
    a_low, b_low = a - a_high, b - b_high
    lost = a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)
    total = high + product
    taken = total - high
    return total, low + (((high - (total - taken)) + (product - taken)) + lost)


@exact_kernel
def exact_dot(a: Vector, b: Vector) -> tuple[float, float]:
    """a . b as two floats, whose sum errs by gamma_n(n)^2 of the terms' sizes."""
    high = low = 0.0
    for i in range(a.size):
        high, low = add_product(high, low, a[i], b[i])
    return high, low


@exact_kernel
def exact_sum(terms: Vector) -> float:
    """The sum, with one rounding, and gamma_n(n)^2 of the terms' sizes."""
    high = low = 0.0
    for term in terms:
        total = high + term
        taken = total - high
        high, low = total, low + ((high - (total - taken)) + (term - taken))
    return high + low


@exact_kernel
def exact_sums(rows: Array) -> Vector:
    sums = np.empty(len(rows))
    for i in range(sums.size):
        sums[i] = exact_sum(rows[i])
    return sums


def fits_float32(vector: Vector) -> bool:
    """Whether every entry ends in the zero bits of a float32."""
    return not (np.ascontiguousarray(vector).view(np.uint64) & np.uint64(0x1FFFFFFF)).any()

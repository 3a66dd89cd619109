"""Rows of numbers that take memory only as they are needed."""

import numpy as np
from numpy.typing import DTypeLike

from .._types import Array

_GROWTH = 1.25


class GrowingRows:
    """Up to `capacity` rows in one contiguous array. A slice that reaches past its end grows it.

    Reserving them all would cost no resident memory, but would count against a cap on the address
    space, as batch schedulers set. Growing may move the rows, so do not write to an older slice.
    """

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float64) -> None:
        self.capacity, self.dtype = capacity, np.dtype(dtype)
        self._array: Array = np.empty((0, width), dtype)

    def __getitem__(self, rows: slice) -> Array:
        if rows.stop > len(self._array):
            self._grow(min(max(rows.stop, int(_GROWTH * len(self._array))), self.capacity))
        return self._array[rows]

    def __setitem__(self, rows: slice, values: Array) -> None:
        self[rows][:] = values

    def _grow(self, count: int) -> None:
        shape = (count, self._array.shape[1])
        try:
            self._array.resize(shape)  # by realloc, which needs no second copy of a large array
        except ValueError:  # a slice of it is still in use
            old, self._array = self._array, np.zeros(shape, self.dtype)
            self._array[: len(old)] = old

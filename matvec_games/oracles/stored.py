"""What dense and sparse matrices in memory have in common."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from .._types import Matrix, Vector
from .base import Oracle
from .traits import Traits

# Squares of entries must fit a float, with room left for tolerances.
LARGEST, SMALLEST = 1e100, 1e-100


class StoredOracle(Oracle):
    """A matrix that can be read, and so has every capability."""

    @classmethod
    def _plain_traits(cls, shape: tuple[int, int]) -> Traits:
        return Traits(shape, is_trusted=True, has_blocks=True, has_rows=True, has_columns=True)

    @property
    @abstractmethod
    def matrix(self) -> Matrix:
        """The matrix as it is held."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that it holds, the matrix included."""

    def _describe(self, shape: tuple[int, int], squares: Vector, entries: Matrix) -> None:
        """State the traits. The rows' norms also reveal any entry that is not a usable number."""
        norms, cost = np.sqrt(squares), entries.size + sum(shape)
        largest = float(norms.max())
        self.traits = replace(
            self._plain_traits(shape), cost=cost, row_norms=norms, row_norm=largest
        )
        if SMALLEST <= largest <= LARGEST or not entries.any():
            return
        if not (np.isfinite(entries.min()) and np.isfinite(entries.max())):
            row = int(np.argmin(np.isfinite(squares)))
            raise ValueError(f"row {row} has NaN or infinity; remove or fill in those entries")
        raise ValueError(
            f"A's largest row norm lies outside [{SMALLEST:g}, {LARGEST:g}]; rescale the matrix"
        )

    def read_rows(self) -> Matrix:
        return self.row_view().matrix

    def read_columns(self) -> Matrix:
        return self.column_view().matrix

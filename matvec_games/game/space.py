"""How x and A.T @ y are held: as coordinates, or as coefficients of the rows."""

import math

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..rounding import UNIT, Error, length_above, sum_above


class Coordinates:
    """Each `image` is the oracle's answer for the point beside it."""

    has_coordinates = True

    def x_length(self, x: Vector, image: Vector, error: Error | None = None) -> float:
        """With an error, a length that it does not exceed."""
        return norm(x) if error is None else length_above(x)

    def adjoint_length(self, y: Vector, image: Vector, error: Error | None = None) -> float:
        return norm(image) if error is None else length_above(image, error)

    def adjoint_as_x(self, y: Vector, image: Vector) -> Vector:
        """A.T @ y, held as an x is."""
        return image


class Coefficients(Coordinates):
    """For A = diag(signs) X, of which only K = X X^T is known. A vector q stands for X^T q."""

    has_coordinates = False

    def __init__(self, signs: Vector, count: int = 1) -> None:
        self.signs, self._shape = signs, (count, -1) if count > 1 else (-1,)

    def x_length(self, x: Vector, image: Vector, error: Error | None = None) -> float:
        """With an error, each member of a batch has its own."""
        if error is None:
            return math.sqrt(max(dot(self.signs * x, image), 0.0))
        terms = np.abs(x) * error.each, self.signs * x * image
        doubt, square = (sum_above(part.reshape(self._shape).T) for part in terms)
        square = sum_above([square, doubt + (error.length and length_above(x) * error.length)])
        return (np.sqrt(np.maximum(square, 0.0)) * (1 + 2 * UNIT)).tolist()  # type: ignore[no-any-return]

    adjoint_length = x_length  # type: ignore[assignment]

    def adjoint_as_x(self, y: Vector, image: Vector) -> Vector:
        return self.signs * y

"""Equilibration of a stored matrix, and step sizes that follow the problem's own units."""

import math

import numpy as np
import scipy.sparse as sp

from .._compiled import norm
from .._types import Matrix, Vector
from ..costs.base import FAR, Cost
from ..costs.written import at_extremes
from ..game.sizes import positive
from ..ledger import Ledger
from ..oracles.views import RowView

_PASSES = 4
_UNDERSTATED = 2  # x grows along the directions that A shrinks, and y falls with the residual


def power_of_two(sizes: Vector) -> Vector:
    """Rescaling by these is exact."""
    return np.exp2(np.round(np.log2(sizes)))


def equilibrated(
    view: RowView, y_cost: Cost, x_cost: Cost, ledger: Ledger
) -> tuple[Matrix, Vector, Vector]:
    """diag(rows) A diag(columns), whose columns have norms near 1, and those two (Ruiz, 2001)."""
    matrix = view.take(slice(None))
    squares, (n, d) = matrix.multiply(matrix) if view.is_sparse else matrix**2, matrix.shape
    rows = np.ones(n)
    for _ in range(_PASSES):
        columns = 1 / x_cost.tied(positive(np.sqrt(rows**2 @ squares)))
        rows = math.sqrt(d / n) / y_cost.tied(positive(np.sqrt(squares @ columns**2)))
    rows, columns = power_of_two(rows), power_of_two(columns)
    ledger.product((2 * _PASSES + 3) * matrix.size, max(n, d))
    scaled = sp.diags_array(rows * view.row_signs) @ matrix
    return scaled @ sp.diags_array(columns) if view.is_sparse else scaled * columns, rows, columns


def step_ratio(y_cost: Cost, x_cost: Cost, shape: tuple[int, int], stretch: float) -> float:
    """A guess at |x| / |y| for the solution, from the costs alone. A stretches by about so much."""
    x = y = 0.0
    with at_extremes():
        x, y = _sizes(x_cost, y_cost.dual, shape, stretch)
        if not (x and y):  # the dual problem may tell
            other_y, other_x = _sizes(y_cost, x_cost.dual, shape[::-1], stretch)
            x, y = x or other_x, y or other_y
    return _UNDERSTATED * (x / y if 0 < x * y < math.inf else 1 / stretch)


def _sizes(
    penalty: Cost, loss: Cost, shape: tuple[int, int], stretch: float
) -> tuple[float, float]:
    """Of the point and the multiplier in min loss(A x) + penalty(x); 0 where they do not show."""
    scores, point = np.zeros(shape[0]), penalty.start(shape[1])
    slope, data = norm(loss.dual.start(shape[0])), loss.prox(scores, FAR)
    if not 0 < (distance := norm(data)) < math.sqrt(FAR):
        far = penalty.feasible(point + FAR * np.cos(np.arange(point.size)))
        return norm(point) or (norm(far) if norm(far) < math.sqrt(FAR) else 0.0), 0.0
    if slope and (fall := loss.value(scores) - loss.nominal(data)) < math.inf:
        return 2 * fall / slope / stretch, slope  # as if the loss were quadratic
    typical = penalty.feasible(point + distance / stretch / math.sqrt(point.size))
    return distance / stretch, abs(penalty.nominal(typical) - penalty.nominal(point)) / distance

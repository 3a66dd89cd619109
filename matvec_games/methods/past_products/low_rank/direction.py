"""Newton's direction for a proximal step: by conjugate gradients while few suffice, else exactly.

For the model M and the two Jacobians, x's move solves (I + sx sy M.T Jy M Jx) move = right.
"""

from ...._types import Vector
from ....costs.jacobian import Jacobian
from .block import Block
from .conjugate_gradients import iterated
from .model import LowRankModel

_BLAS_LEAD = 4  # multiply-adds in a factorisation for the time of one in a pass
_OVERHEAD = 150_000  # of an iteration, in multiply-adds of a pass
_LEAST_ITERATIONS = 5
_PAUSE = 12  # directions that are found exactly after the iterations have failed


class Directions:
    def __init__(self) -> None:
        self._pause, self._failures = 0, 0

    def find(
        self, model: LowRankModel | Block, jacobians: list[Jacobian], steps: tuple[float, float],
        residual_y: Vector, residual_x: Vector,
    ) -> tuple[Vector, Vector] | None:  # fmt: skip
        (Jy, Jx), (sy, sx), move = jacobians, steps, None
        right = sx * model.times(0, Jy.times(residual_y)) - residual_x
        moving = [jacobian.moving() for jacobian in jacobians]
        one_pass, exactly = model.costs_of_solving(*sorted(kept.size for kept, _ in moving))
        most = int(exactly / _BLAS_LEAD / (one_pass + _OVERHEAD))
        self._pause -= 1
        if self._pause < 0 and most >= _LEAST_ITERATIONS:
            move = iterated(model.coupled(Jy, sx * sy), Jx, right, most)
            self._failures = self._failures + 1 if move is None else 0
            self._pause = _PAUSE * self._failures
        if move is None and (move := model.solve(moving, sx * sy, right)) is None:
            return None
        return sy * model.times(1, Jx.times(move)) - residual_y, move

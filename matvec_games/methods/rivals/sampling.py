"""What the methods that sample rows and columns have in common."""

import numpy as np

from ..._compiled import kernel
from ..._types import Vector
from ...game import Game


class SampledRows:
    """Row i of the game with unit rows is factors[i] times line i of `lines`."""

    def __init__(self, game: Game) -> None:
        view = game.oracle.rows()
        game.sizes.correct_row_norm(float(view.norms.max()) or 1.0)  # exact, whatever was declared
        self.lines, self.factors = view.lines(), view.row_signs / game.row_norm
        self.entries = int(self.lines.starts[-1])


@kernel
def draw(weights: Vector, target: float) -> int:
    """The index at which the running sum of the weights passes the target."""
    last = 0
    for i in range(weights.size):
        if weights[i] > 0:
            target, last = target - weights[i], i
            if target < 0:
                break
    return last


@kernel
def clip(value: float, most: float) -> float:
    return min(max(value, -most), most)


@kernel
def shrink_to_ball(x: Vector) -> None:
    squared = 0.0
    for j in range(x.size):
        squared += x[j] * x[j]
    if squared > 1:
        factor = 1 / np.sqrt(squared)
        for j in range(x.size):
            x[j] *= factor

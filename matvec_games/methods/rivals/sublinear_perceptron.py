"""Clarkson, Hazan and Woodruff's sublinear perceptron."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._compiled import kernel, slice_steps
from ..._types import Array, Vector
from ..._validation import require_positive
from ...game import Candidate, Game
from ...ledger import tree_depth
from ...oracles.views import Lines, line
from ..protocol import BaseMethod, Needs, papers_game
from .sampling import SampledRows, clip, draw

_CHECK_GROWTH = 1.2


@kernel
def _steps(
    rows: Lines,
    columns: Lines,
    factors: Vector,
    done: int,
    uniforms: Array,
    rate: float,
    z: Vector,
    weights: Vector,
    x_sum: Vector,
    y_sum: Vector,
) -> int:
    """Take one step for each pair of uniforms, and return the columns read."""
    squares, columns_read = np.empty(z.size), 0
    for k in range(len(uniforms)):
        t = done + k + 1
        total = 0.0
        for i in range(weights.size):
            total += weights[i]
        for i in range(weights.size):
            weights[i] = max(weights[i] / total, 1e-200)
            y_sum[i] += t * weights[i]
        row = draw(weights, uniforms[k, 0])
        indices, values = line(rows, row)
        for entry in range(values.size):
            z[indices[entry]] -= factors[row] * values[entry]
        squared = 0.0
        for j in range(z.size):
            squares[j] = z[j] * z[j]
            squared += squares[j]
        if squared == 0:
            continue
        scale = 1 / math.sqrt(max(2 * t, squared))  # x = scale * z lies in the ball
        for j in range(z.size):
            x_sum[j] += t * scale * z[j]
        column = draw(squares, uniforms[k, 1] * squared)
        indices, values = line(columns, column)
        columns_read += 1
        gain = rate / math.sqrt(t) * scale * squared / z[column]
        for entry in range(values.size):
            change = clip(gain * factors[indices[entry]] * values[entry], 1.0)
            weights[indices[entry]] *= 1 + change + change * change
    return columns_read


@dataclass(frozen=True)
class SublinearPerceptron(BaseMethod):
    """One sampled row and one sampled column a step (Clarkson, Hazan and Woodruff, 2010).

    A gap of eps takes O(ln n / eps^2) steps of O(n + d) work, and two products for each check of
    the averages. Reconstructed from an outline: the step is `step` sqrt(ln n / t), about 50 times
    the proof's and free of a fixed horizon, and later iterates weigh more in the averages.
    """

    name: ClassVar[str] = "sublinear-perceptron"
    needs: ClassVar[Needs] = Needs(costs=papers_game, rows=True, columns=True)
    step: float = 0.5

    def __post_init__(self) -> None:
        require_positive("step", self.step)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        (n, d), rows, columns = game.shape, SampledRows(game), game.oracle.columns().lines()
        z, weights, x_sum, y_sum = np.zeros(d), np.ones(n), np.zeros(d), np.zeros(n)
        rate = self.step * math.sqrt(game.row_set.entropy_range)
        done, between = 0, max(8, rows.entries // (n + d))  # a check costs about this many steps
        check_at = between
        while True:
            count = min(check_at - done, slice_steps(n + d))
            uniforms = game.rng.random((count, 2))
            read = _steps(
                rows.lines, columns, rows.factors, done, uniforms, rate, z, weights, x_sum, y_sum
            )
            done += count
            game.oracle.report_reads(rows=count, columns=read)
            game.ledger.charge((3 * n + 2 * d) * count + (2 * n + 2 * d) * read, 0)
            game.ledger.charge(0, 2 * (tree_depth(n) * count + tree_depth(d) * read))
            if done < check_at:
                yield Candidate()
                continue
            check_at = max(done + between, int(_CHECK_GROWTH * done))
            x, y = x_sum / (game.ledger.norm(x_sum) or 1.0), y_sum / y_sum.sum()
            scores, gradient = game.products(x, y)
            yield game.candidate(x, scores, y, gradient)

"""Carmon, Jin, Sidford and Tian's variance-reduced extragradient method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._compiled import kernel, slice_steps
from ..._types import Array, Vector
from ..._validation import require_positive
from ...game import Candidate, Game
from ...game.unit_game import UnitGame
from ...ledger import tree_depth
from ...oracles.views import Lines, line
from .._averages import Average, starting_logits
from ..protocol import BaseMethod, Needs, papers_game
from .sampling import SampledRows, clip, draw, shrink_to_ball


class _Point(NamedTuple):
    x: Vector
    y: Vector
    logits: Vector


@kernel
def _steps(
    rows: Lines,
    columns: Lines,
    factors: Vector,
    anchor: _Point,
    drifts: tuple[Vector, Vector],
    eta: float,
    q: float,
    uniforms: Array,
    point: _Point,
    sums: tuple[Vector, Vector],
) -> tuple[int, int]:
    """Inner steps, sampling from the difference to the anchor. Returns rows and columns read."""
    (x, y, logits), (x_drift, y_drift), (x_sum, y_sum) = point, drifts, sums
    dx, dy = np.empty(x.size), np.empty(y.size)
    rows_read = columns_read = 0
    for k in range(len(uniforms)):
        x_mass = y_mass = 0.0
        for j in range(x.size):
            dx[j] = (x[j] - anchor.x[j]) ** 2
            x_mass += dx[j]
        for i in range(y.size):
            dy[i] = abs(y[i] - anchor.y[i])
            y_mass += dy[i]
        if x_mass > 0:
            column = draw(dx, uniforms[k, 0] * x_mass)
            gain = eta * x_mass / (x[column] - anchor.x[column])
            indices, values = line(columns, column)
            for entry in range(values.size):
                logits[indices[entry]] += clip(gain * factors[indices[entry]] * values[entry], 1.0)
            columns_read += 1
        if y_mass > 0:
            row = draw(dy, uniforms[k, 1] * y_mass)
            gain = eta * y_mass * factors[row] * (1 if y[row] > anchor.y[row] else -1)
            indices, values = line(rows, row)
            for entry in range(values.size):
                x[indices[entry]] -= gain * values[entry]
            rows_read += 1
        for j in range(x.size):
            x[j] = (x[j] + x_drift[j]) / (1 + q)
        shrink_to_ball(x)
        top, total = -np.inf, 0.0
        for i in range(y.size):
            logits[i] = (logits[i] + y_drift[i]) / (1 + q)
            top = max(top, logits[i])
        for i in range(y.size):
            y[i] = math.exp(max(logits[i] - top, -200.0))
            total += y[i]
        for i in range(y.size):
            y[i] /= total
            y_sum[i] += y[i]
        for j in range(x.size):
            x_sum[j] += x[j]
    return rows_read, columns_read


@dataclass(frozen=True)
class VarianceReduced(BaseMethod):
    """Mirror prox whose midpoint is found by sampling (Carmon, Jin, Sidford and Tian, 2019).

    A gap of eps takes work of order nnz + sqrt(nnz (n + d)) ln n / eps. With alpha =
    sqrt((n + d) / nnz), an outer step costs four products and 4 / (`step` alpha^2) inner steps of
    one row and one column. Reconstructed from an outline; the proof's `step` is 1/24.
    """

    name: ClassVar[str] = "variance-reduced"
    needs: ClassVar[Needs] = Needs(costs=papers_game, rows=True, columns=True)
    step: float = 2.0

    def __post_init__(self) -> None:
        require_positive("step", self.step)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        (n, d), rows, columns = game.shape, SampledRows(game), game.oracle.columns().lines()
        A, ledger = UnitGame(game), game.ledger
        alpha = math.sqrt((n + d) / (rows.entries + n + d))
        eta = self.step * alpha
        q, steps = eta * alpha / 2, math.ceil(4 / (eta * alpha))
        x, logits, average = game.start_x.copy(), starting_logits(game), Average(ledger)
        while True:
            anchor = _Point(x, *game.row_set.softmax(logits, ledger))
            scores, gradient = A.products(x, anchor.y)
            yield A.candidate(x, scores, anchor.y, gradient)
            drifts = (q * x - eta * gradient, q * anchor.logits + eta * scores)
            point, sums = _Point(*(part.copy() for part in anchor)), (np.zeros(d), np.zeros(n))
            for done in range(0, steps, slice_steps(4 * n + d)):
                uniforms = game.rng.random((min(steps - done, slice_steps(4 * n + d)), 2))
                rows_read, columns_read = _steps(
                    rows.lines, columns, rows.factors, anchor, drifts, eta, q, uniforms, point, sums
                )
                game.oracle.report_reads(rows=rows_read, columns=columns_read)
                ledger.charge((n + d) * (4 * len(uniforms) + rows_read + columns_read), 0)
                ledger.charge(0, 4 * tree_depth(max(n, d)) * len(uniforms))
                yield Candidate()
            x_mean, y_mean = sums[0] / steps, sums[1] / sums[1].sum()
            scores, gradient = A.products(x_mean, y_mean)
            yield A.candidate(x_mean, scores, y_mean, gradient)
            yield A.candidate(*average.add(x_mean, scores, y_mean, gradient))
            x = ledger.to_ball(ledger.add(x, -1 / alpha, gradient))
            logits = ledger.add(anchor.logits, 1 / alpha, scores)

"""Dual coordinate descent for a hard or nu margin, with subspace acceleration over its last sweeps.

It minimises |w|^2 / 2 - gains . alpha over 0 <= alpha <= cap. w is A.T @ alpha followed by two more
entries, extra[group] . alpha: the penalties of an augmented Lagrangian for the total mass and for
the balance of the classes.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...._compiled import SLICE_WORK, add_mix, dot, kernel, norm
from ...._types import Array, Vector
from ....game import Candidate, Game
from ....ledger import tree_depth
from ....oracles.views import Lines, RowView, line
from ..losses.sweep_kernel import STATE, SweptRows, sweep

_MEMORY = 3  # moves that are mixed
_PLAIN_STEPS = 6  # before that, too many rows come and go for mixing to help
_MOST_UNCHECKED = 12
_CHECK_AT_DROP = 6
_NEAR = 0.2  # rows further from the margin than this share of it sit out until the next check


@kernel
def _add_rows(lines: Lines, rows: Array, weights: Vector, w: Vector) -> None:
    for k in range(rows.size):
        indices, values = line(lines, rows[k])
        for j in range(values.size):
            w[indices[j]] += weights[k] * values[j]


class HardSweeps:
    """Without a cap the problem is homogeneous, so the total mass is left free and divided out."""

    def __init__(self, game: Game, view: RowView, start: Vector | None) -> None:
        self._game, rows, (n, d) = game, game.row_set, game.shape
        squares = view.norms**2
        typical = math.sqrt(squares.mean()) or 1.0
        mass, balance = 0.2 * typical * rows.is_capped, 0.5 * typical * (rows.groups - 1)
        curvature = squares + mass**2 + balance**2
        self._empty_row = int(curvature.argmin()) if curvature.min() == 0 else None
        self._extra = np.array([[mass, -balance], [mass, balance]])
        self._gains = np.full(2, mass**2 if rows.is_capped else typical**2)
        table = np.zeros((n, 4))
        table[:, 0], table[:, 2] = 1 / np.where(curvature > 0, curvature, np.inf), rows.cap
        self._rows = SweptRows(view.lines(), table, mass**2, balance**2)
        self._signs = view.row_signs, view.row_signs if rows.signs is None else rows.signs
        self._slice = max(1, SLICE_WORK * n // (1 + int(self._rows.lines.starts[-1])))
        self.alpha, self._w = np.zeros(n), np.zeros(d + 2)
        self._order, self._worst = game.rng.permutation(n), math.inf
        self._before, self._trial = (np.empty(n), np.empty(d + 2)), (np.empty(n), np.empty(d + 2))
        self._steps, self._moves = np.empty((_MEMORY, n)), np.empty((_MEMORY, d + 2))
        self._gram, self._remembered = np.zeros((_MEMORY, _MEMORY)), 0
        if start is not None:
            self._start_from(start)

    def _start_from(self, y: Vector) -> None:
        game = self._game
        g = game.oracle.rmatvec(y)
        if g.any():
            self.alpha, self._w[:-2], self._w[-2] = y.copy(), g, self._extra[0, 0]
            levels = game.row_set.thresholds(-game.oracle.matvec(g))
            self._gains[:] = self._extra[0, 0] ** 2 - np.array(levels)
            if not game.row_set.is_capped:
                self._gains[:] += dot(g, g) - self._gains.mean()

    def iterate(self) -> Iterator[Candidate]:
        game = self._game
        if self._empty_row is not None:
            yield Candidate(y=np.eye(1, game.shape[0], self._empty_row)[0], lower=0.0)
            return
        steps, unchecked, checked, ratio = 0, 0, 1.0, 1.0
        while True:
            if steps < _PLAIN_STEPS:
                self._sweep()
            else:
                self._accelerated_step()
            self._gains[:] -= self._extra @ (self._w[-2:] - (self._extra[0, 0], 0.0))
            steps, unchecked = steps + 1, unchecked + 1
            # The worst violation met on the way predicts the gap, and so when a check is due.
            expected = self._worst / (self._level() or 1.0)
            target = game.target() / -game.lower if -math.inf < game.lower < 0 else 0.0
            due = expected <= checked / _CHECK_AT_DROP or ratio * expected <= target
            if not (due or unchecked >= _MOST_UNCHECKED or self._slice < game.shape[0]):
                continue
            length = norm(self._w[:-2])
            x = self._w[:-2] / -(length or 1.0)
            scores = game.oracle.matvec(x)
            candidate = self._candidate(x, scores, length)
            yield candidate
            if expected and candidate.lower:
                ratio = min((1 - candidate.upper / candidate.lower) / expected, 2.0)
            checked, unchecked = expected, 0
            self._order = self._unsettled(scores * length)

    def _level(self) -> float:
        """The score, up to its sign, of the rows on the margin."""
        return abs(self._gains.mean() - self._extra[0, 0] * self._w[-2])

    def _sweep(self) -> int:
        """One pass in a fresh random order; a repeated order converges several times slower."""
        game, w, total, kept = self._game, self._w, 0, []
        order, state = game.rng.permutation(self._order), np.zeros(1, STATE)[0]
        low, high = (self._gains - self._extra @ w[-2:]).tolist()
        state["gain"], state["intercept"] = (low + high) / 2, (low - high) / 2
        state["band"], self._worst = min(_NEAR * self._level(), self._worst), 0.0
        for start in range(0, order.size, self._slice):
            part = order[start : start + self._slice]
            count, read, written, worst, _, _ = sweep(
                self._rows, *self._signs, self.alpha, w, part, state
            )
            self._worst, total = max(self._worst, worst), total + read + written
            kept.append(part[:count])
            game.oracle.report_reads(rows=part.size)
            game.ledger.charge(read + written, part.size * tree_depth(game.shape[1]))
            game.oracle.check_time()
        w[-2:] += self._extra[1] * (state["mass"], state["imbalance"])
        self._order = np.concatenate(kept) if kept else order
        return total

    def _gain(self, alpha: Vector) -> float:
        gains, signs = self._gains, self._game.row_set.signs
        tilt = 0.0 if signs is None else (gains[1] - gains[0]) / 2 * dot(signs, alpha)
        return float((gains[0] + gains[1]) / 2 * alpha.sum() + tilt)

    def _accelerated_step(self) -> None:
        """Sweep, then move to the best mix of the last few moves if that is better."""
        (old_alpha, old_w), (alpha, w) = self._before, self._trial
        old_alpha[:], old_w[:] = self.alpha, self._w
        if self._sweep() < 4 * w.size:  # or mixing would cost more than sweeping
            self._sweep()
        slot, self._remembered = self._remembered % _MEMORY, self._remembered + 1
        steps, moves = self._steps[: self._remembered], self._moves[: self._remembered]
        self._record(slot, self.alpha, self._w)
        slopes = [
            self._gain(step) - dot(move, self._w) for step, move in zip(steps, moves, strict=True)
        ]
        mix = np.linalg.lstsq(self._gram[: len(moves), : len(moves)], slopes, rcond=1e-12)[0]
        alpha[:], w[:] = self.alpha, self._w
        add_mix(steps, mix, alpha)
        add_mix(moves, mix, w)
        self._clip(alpha, w)
        self._game.ledger.reduction(alpha.size + w.size, 4 * len(moves))
        if (dot(w, w) - dot(self._w, self._w)) / 2 < self._gain(alpha) - self._gain(self.alpha):
            self._record(slot, alpha, w)
            self._trial, self.alpha, self._w = (self.alpha, self._w), alpha, w

    def _record(self, slot: int, alpha: Vector, w: Vector) -> None:
        np.subtract(alpha, self._before[0], out=self._steps[slot])
        move = np.subtract(w, self._before[1], out=self._moves[slot])
        for j, other in enumerate(self._moves[: self._remembered]):
            self._gram[slot, j] = self._gram[j, slot] = dot(move, other)

    def _clip(self, alpha: Vector, w: Vector) -> None:
        """Return alpha to its box, and keep w in step."""
        rows = self._game.row_set
        outside = np.flatnonzero((alpha < 0) | (alpha > rows.cap))
        inside = np.clip(alpha[outside], 0, rows.cap)
        change, alpha[outside] = inside - alpha[outside], inside
        _add_rows(self._rows.lines, outside, change * self._signs[0][outside], w)
        w[-2:] += np.bincount(rows.group[outside], change, 2) @ self._extra
        self._game.oracle.report_reads(rows=outside.size)

    def _candidate(self, x: Vector, scores: Vector, length: float) -> Candidate:
        game, total = self._game, float(self.alpha.sum())
        if game.row_set.is_simplex and total > 0:
            return game.candidate(x, scores)._replace(y=self.alpha / total, lower=-length / total)
        y = self.feasible_y()
        return game.candidate(x, scores, y, game.oracle.rmatvec(y))

    def feasible_y(self) -> Vector:
        return self._game.row_set.feasible(self.alpha.copy())

    def _unsettled(self, scores: Vector) -> Array:
        """The rows that may still move: the free ones, and those near or past their bound."""
        rows, alpha = self._game.row_set, self.alpha
        descent = scores + (self._gains - self._extra @ self._w[-2:])[rows.group]
        held = np.where(
            alpha <= 0, -descent, np.where(alpha >= rows.cap, descent, -np.abs(descent))
        )
        return np.flatnonzero(held <= min(_NEAR * self._level(), max(-held.min(), 0.0)))

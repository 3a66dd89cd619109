"""The decomposition method for a kernel's dual: SMO on working sets of a few hundred samples.

Rows of K are computed in float32 where that is accurate enough. A product in float64 checks them.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game
from ...game.pace import Pace
from .cache import RowCache
from .dual import checked, dual_of, signs_of
from .pairs import smo

_SIZE, _STEPS_PER_ROW = 512, 10
_ACCURACY = 0.1  # a working set is solved to this share of its first violation
_AIM, _LEAST_AIM = 0.9, 1e-3  # of the allowed gap, which leaves room for float32's error


class WorkingSets:
    """`image` is K @ x, for x = to_x * v. `unit` is at least the Hessian's diagonal."""

    def __init__(self, game: Game) -> None:
        self._game, self._signs, self._dual = game, signs_of(game), (dual := dual_of(game))
        entries, n = game.oracle.entries(), game.shape[0]
        limits = np.divide(1, dual.ridges, dual.high - dual.low, where=dual.ridges > 0)
        tiles = entries.tiles(heaviest=0.0 if game.y_cost.is_mixture else float(limits.max()))
        self._cache = RowCache(tiles, game.oracle)
        self._unit = float((entries.diagonal + dual.ridges).max()) or 1.0
        self._v, self._image = np.zeros(n), np.zeros(n)
        self._newest: Array = np.zeros(0, int)
        v = dual.to_y * self._first_y()
        self._move(np.flatnonzero(v), v[v != 0])

    def _first_y(self) -> Vector:
        """On a row set, as few rows as the cap allows, since each costs a row of K."""
        game = self._game
        if not game.y_cost.is_mixture or not game.start_y.all():
            return game.start_y
        rows, y = game.row_set, np.zeros(game.shape[0])
        for member in range(rows.groups):
            members = game.rng.permutation(np.flatnonzero(rows.group == member))
            count = min(members.size, max(1, math.ceil(rows.mass / rows.cap)))
            y[members[:count]] = rows.mass / count
        return y

    def iterate(self, patience: int) -> Iterator[Candidate]:
        """Ends once the gap has not halved in so many working sets, or in half of the run."""
        game, dual, aim, pace = self._game, self._dual, _AIM, Pace()
        game.announce("working-sets")
        patience += 4 * math.ceil(game.shape[0] / _SIZE)
        while aim > _LEAST_AIM and pace.idle <= max(patience, pace.improved_at):
            has_moved = self._solve_on_next()
            x, y = dual.to_x * self._v, dual.to_y * self._v
            claim = game.candidate(x, self._signs * self._image, y, -self._image)
            target = game.target(claim.lower)
            if claim.upper - claim.lower <= aim * target or not has_moved:
                claim, self._image = checked(game, y := game.y_cost.feasible(y))
                self._v = dual.to_y * y
                aim *= 0.7 if has_moved else 0.1
                yield claim
            else:  # too little to end the run, and never enough to outshine a true bound
                yield Candidate(x, claim.upper + target, y, claim.lower - target)
            pace.record(min(claim.upper, game.upper) - claim.lower)

    def _choose(self, descent: Vector) -> Array:
        """The worst violators in each direction, and the last set's newcomers; by group."""
        dual, v, kept = self._dual, self._v, self._newest
        groups = int(dual.group.max()) + 1
        wanted, fresh = (_SIZE - kept.size) // (2 * groups), []
        for member in range(groups):
            is_open = dual.group == member
            is_open[kept] = False
            for direction, can_move in ((-1, v < dual.high), (1, v > dual.low)):
                able = np.flatnonzero(is_open & can_move)
                if able.size > wanted:
                    able = able[np.argpartition(direction * descent[able], wanted)[:wanted]]
                is_open[able] = False
                fresh.append(able)
        self._game.ledger.reduction(v.size, 6)
        newest = np.concatenate(fresh)
        self._newest = newest if newest.size <= _SIZE // 2 else newest[::2]
        rows = np.sort(np.concatenate([kept, newest]))
        return np.asarray(rows[np.argsort(dual.group[rows], kind="stable")])

    def _solve_on_next(self) -> bool:
        """Returns whether anything moved."""
        dual, unit = self._dual, self._unit
        descent = dual.gain - dual.to_x * self._image - dual.ridges * self._v
        if not (rows := self._choose(descent)).size:
            return False
        v, low, high = self._v[rows] * unit, dual.low[rows] * unit, dual.high[rows] * unit
        before, split = v.copy(), rows.size - int(dual.group[rows].sum())
        steps = smo(
            self._hessian(rows), descent[rows], v, low, high, dual.is_summed, split,
            _ACCURACY, _STEPS_PER_ROW * rows.size, 0.0, None,
        )  # fmt: skip
        self._game.ledger.reduction(rows.size, 3 * steps)
        new = np.where(v == low, dual.low[rows], np.where(v == high, dual.high[rows], v / unit))
        self._move(rows[v != before], new[v != before])
        return bool((v != before).any())

    def _move(self, rows: Array, new: Vector) -> None:
        self._cache.add_product(rows, self._dual.to_x[rows] * (new - self._v[rows]), self._image)
        self._v[rows] = new

    def _hessian(self, rows: Array) -> Array:
        """The objective's Hessian on these rows, divided by `unit`."""
        Q, to_x = self._cache.block(rows), self._dual.to_x[rows]
        if to_x.min() < 0 or self._unit != 1:
            Q *= (to_x / self._unit).astype(Q.dtype)
            Q *= to_x.astype(Q.dtype)[:, None]
        Q.flat[:: rows.size + 1] += self._dual.ridges[rows] / self._unit
        return Q

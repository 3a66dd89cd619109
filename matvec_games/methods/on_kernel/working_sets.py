"""Solves the dual a few hundred samples at a time, in float32 where that is safe."""

import math
from collections.abc import Generator

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game
from .cache import RowCache
from .dual import dual_of
from .pairs import pair_steps, single_steps

_SIZE = 512
_INNER_SHARE, _STEPS_PER_ROW = 0.1, 10  # a working set is left at this share of its violation
_AIM = 0.9  # of the allowed gap, which leaves room for float32's error
_LEAST_AIM = 1e-3
# A run crawls if its gap has not halved in this many rounds, and as many as came before.
_PATIENCE, _LONG_PATIENCE = 40, 400


class WorkingSets:
    def __init__(self, game: Game) -> None:
        self._game, self._dual = game, dual_of(game)
        dual, n = self._dual, game.shape[0]
        signs = game.problem.gram_signs
        assert signs is not None
        self._signs, self._is_ball = signs, game.columns.is_homogeneous
        limits = np.divide(1, dual.ridges, dual.high - dual.low, where=dual.ridges > 0)
        heaviest = float(limits.max()) if not self._is_ball else 0.0
        self._cache = RowCache(game.oracle.entries().tiles(heaviest), game.oracle)
        self._unit = float((game.oracle.entries().diagonal + dual.ridges).max()) or 1.0
        self._v, self._image = dual.to_y * self._first_y(), np.zeros(n)
        """The image is K @ x."""
        self._newest: Array = np.zeros(0, int)
        if (used := np.flatnonzero(self._v)).size:
            self._cache.add_product(used, (dual.flips * self._v)[used], self._image)

    def _first_y(self) -> Vector:
        """On a row set, as few rows as the cap allows, since each costs a row of K."""
        game, rows = self._game, self._game.rows
        if not self._is_ball or np.count_nonzero(game.start_y) < rows.size:
            return game.start_y
        y = np.zeros(rows.size)
        for member in range(rows.groups):
            members = game.rng.permutation(np.flatnonzero(rows.group == member))
            count = min(members.size, max(1, math.ceil(rows.mass / rows.cap)))
            y[members[:count]] = rows.mass / count
        return y

    def iterate(self, patient: bool) -> Generator[Candidate, None, bool]:
        """Returns whether it gave up while another method might still do better."""
        game, aim = self._game, _AIM
        game.announce("working-sets")
        halved_gap, halved_at, rounds = math.inf, 0, 0
        sweep = -(-game.shape[0] // _SIZE) * 4
        while aim > _LEAST_AIM:
            has_moved, rounds = self._round(), rounds + 1
            x, y = self._dual.flips * self._v, self._dual.to_y * self._v
            claim = game.candidate(x, self._signs * self._image, y, -self._image)
            gap, target = min(claim.upper, game.upper) - claim.lower, game.target(claim.lower)
            if claim.upper - claim.lower <= aim * target or not has_moved:
                yield self._checked(x, y)
                aim *= 0.7 if has_moved else 0.1
            else:  # too little to end the run, and never enough to outshine a true bound
                yield Candidate(x, claim.upper + target, y, claim.lower - target)
            if gap < halved_gap / 2:
                halved_gap, halved_at = gap, rounds
            elif rounds - halved_at > max(
                sweep + (_LONG_PATIENCE if patient else _PATIENCE), halved_at
            ):
                break
        return True

    def _checked(self, x: Vector, y: Vector) -> Candidate:
        """One product in float64 proves both bounds, and rids the image of float32's errors."""
        game = self._game
        y = game.problem.rows.feasible(y)
        x = -self._signs * y
        scores = game.matvec(x)
        self._v, self._image = self._dual.to_y * y, self._signs * scores
        return game.candidate(x, scores, y, -self._image)

    def _round(self) -> bool:
        dual, ledger, unit = self._dual, self._game.ledger, self._unit
        pull = dual.gain - dual.flips * self._image - dual.ridges * self._v
        rows = self._choose(pull)
        if not rows.size:
            return False
        Q, flips = self._cache.block(rows), dual.flips[rows]
        if flips.min() < 0:
            Q = Q * np.outer(flips, flips).astype(Q.dtype)
        if unit != 1 or dual.ridges.any():
            Q = Q / Q.dtype.type(unit)
            Q.flat[:: rows.size + 1] += dual.ridges[rows] / unit
        v = self._v[rows] * unit
        low, high, before = dual.low[rows] * unit, dual.high[rows] * unit, v.copy()
        block, most = (
            (np.ascontiguousarray(Q), pull[rows], v, low, high),
            _STEPS_PER_ROW * rows.size,
        )
        if dual.is_summed:
            steps = pair_steps(*block, rows.size - int(dual.group[rows].sum()), _INNER_SHARE, most)
        else:
            steps = single_steps(*block, _INNER_SHARE, most)
        ledger.reduction(rows.size, 3 * steps)
        ledger.reduction(pull.size, 6)
        moved = v != before
        new = np.where(v == low, dual.low[rows], np.where(v == high, dual.high[rows], v / unit))[
            moved
        ]
        rows = rows[moved]
        self._cache.add_product(rows, flips[moved] * (new - self._v[rows]), self._image)
        self._v[rows] = new
        return bool(rows.size)

    def _choose(self, pull: Vector) -> Array:
        """The worst violators in each direction, and the last round's newcomers; by group."""
        dual, v = self._dual, self._v
        groups = int(dual.group.max()) + 1
        if v.size <= _SIZE:
            return np.flatnonzero(dual.low < dual.high)[
                np.argsort(dual.group[dual.low < dual.high], kind="stable")
            ]
        kept = self._newest
        wanted, fresh = (_SIZE - kept.size) // (2 * groups), []
        for member in range(groups):
            is_open = dual.group == member
            is_open[kept] = False
            for direction, can_move in ((-1, v < dual.high), (1, v > dual.low)):
                able = np.flatnonzero(is_open & can_move)
                if able.size > wanted:
                    able = able[np.argpartition(direction * pull[able], wanted)[:wanted]]
                is_open[able] = False
                fresh.append(able)
        newest = np.concatenate(fresh)
        self._newest = newest if newest.size <= _SIZE // 2 else newest[::2]
        rows = np.concatenate([kept, newest])
        return np.asarray(rows[np.argsort(dual.group[rows], kind="stable")])

"""One round solves the dual on a few hundred samples, and updates every sample's score."""

from functools import cached_property

import numpy as np

from ..._types import Array, Vector
from ...ledger import Ledger
from .cache import Cache, WholeMatrix
from .dual import Dual
from .pairs import pair_steps, single_steps

SIZE = 512
_STEPS_PER_ROW = 10
# A round ends at this share of its first violation: soon, unless the working set is all there is.
_SHARE_OF_PART, _SHARE_OF_ALL = 0.1, 1e-4
_BAND = 2.0  # times the worst violation: samples that a bound holds by more are set aside


class Rounds:
    """`image` is K @ x, for x = flips * v. `unit` is at least the Hessian's diagonal."""

    def __init__(
        self, dual: Dual, cache: Cache, v: Vector, image: Vector, unit: float, ledger: Ledger
    ) -> None:
        self._dual, self.cache, self.v, self.image = dual, cache, v, image
        self._unit, self._ledger = unit, ledger
        self._newest: Array = np.zeros(0, int)
        self.takes_all = v.size <= SIZE or isinstance(cache, WholeMatrix)

    def _pull(self) -> Vector:
        return self._dual.gain - self._dual.flips * self.image - self._dual.ridges * self.v

    def survey(self) -> tuple[float, Array]:
        """The worst violation of the optimality conditions, and the samples that may still move."""
        dual, pull = self._dual, self._pull()
        can_rise, can_fall = self.v < dual.high, self.v > dual.low
        for member in range(int(dual.group.max()) + 1 if dual.is_summed else 0):
            is_own = dual.group == member
            ends = (
                pull[is_own & can_rise].max(initial=-np.inf),
                pull[is_own & can_fall].min(initial=np.inf),
            )
            pull[is_own] -= np.mean([end for end in ends if np.isfinite(end)] or 0.0)
        violation = np.maximum(
            np.where(can_rise, pull, -np.inf), np.where(can_fall, -pull, -np.inf)
        )
        self._ledger.reduction(pull.size, 8)
        worst = max(float(violation.max()), 0.0)
        return worst, np.flatnonzero(violation >= -_BAND * worst)

    def take(self) -> bool:
        """One round. Returns whether anything moved."""
        dual, ledger, unit = self._dual, self._ledger, self._unit
        pull = self._pull()
        rows = self._all_rows if self.takes_all else self._choose(pull)
        if not rows.size:
            return False
        Q = self._whole_hessian if self.takes_all else self._hessian(rows)
        share = _SHARE_OF_ALL if self.takes_all else _SHARE_OF_PART
        v = self.v[rows] * unit
        low, high, before = dual.low[rows] * unit, dual.high[rows] * unit, v.copy()
        block, most = (Q, pull[rows], v, low, high), _STEPS_PER_ROW * min(rows.size, SIZE)
        if dual.is_summed:
            steps = pair_steps(
                *block, rows.size - int(dual.group[rows].sum()), share, most, 0.0, None
            )
        else:
            steps = single_steps(*block, share, most, 0.0, None)
        ledger.reduction(rows.size, 3 * steps)
        ledger.reduction(pull.size, 6)
        moved = v != before
        new = np.where(v == low, dual.low[rows], np.where(v == high, dual.high[rows], v / unit))[
            moved
        ]
        self.move(rows[moved], new)
        return bool(moved.any())

    def move(self, rows: Array, new: Vector) -> None:
        self.cache.add_product(rows, self._dual.flips[rows] * (new - self.v[rows]), self.image)
        self.v[rows] = new

    def reset(self, v: Vector, image: Vector) -> None:
        self.v, self.image = v, image

    def _hessian(self, rows: Array) -> Array:
        """The objective's Hessian on these rows, divided by `unit`."""
        Q, flips, ridges = self.cache.block(rows), self._dual.flips[rows], self._dual.ridges[rows]
        if flips.min() < 0 or self._unit != 1 or ridges.any():
            Q = Q * (flips / self._unit).astype(Q.dtype)
            if flips.min() < 0:
                Q *= flips.astype(Q.dtype)[:, None]
            Q.flat[:: rows.size + 1] += ridges / self._unit
        return np.ascontiguousarray(Q)

    @cached_property
    def _all_rows(self) -> Array:
        """Those that can move at all, by group."""
        rows = np.flatnonzero(self._dual.low < self._dual.high)
        return rows[np.argsort(self._dual.group[rows], kind="stable")]

    @cached_property
    def _whole_hessian(self) -> Array:
        return self._hessian(self._all_rows)

    def _choose(self, pull: Vector) -> Array:
        """The worst violators in each direction, and the last round's newcomers; by group."""
        dual, v = self._dual, self.v
        groups = int(dual.group.max()) + 1
        kept = self._newest
        wanted, fresh = (SIZE - kept.size) // (2 * groups), []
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
        self._newest = newest if newest.size <= SIZE // 2 else newest[::2]
        rows = np.sort(np.concatenate([kept, newest]))
        return np.asarray(rows[np.argsort(dual.group[rows], kind="stable")])

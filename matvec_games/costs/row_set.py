"""The indicator of a simplex, capped or split by class. Its conjugate is the support function."""

import math
from functools import cached_property

import numpy as np

from .._types import Array, Vector
from .._validation import require_positive
from ..ledger import Ledger
from ..rounding import NEGLIGIBLE, UNIT, Error, exact_sum, gamma_n, sum_above
from .base import SLACK, Cost, flat
from .jacobian import Jacobian
from .projection import project
from .row_weights import Loss, RowWeights, constrained_jacobian

_LEAST_LOGIT = -200.0  # exp stays far from the subnormal numbers, which are slow


class RowSet(RowWeights):
    """The simplex; or, given `signs`, two half-simplices; either capped at 1 / (nu n).

    Two half-simplices, one for each class, are dual to an unpenalised intercept. The cap is dual
    to the nu-SVM's soft margin.

    Args:
        size: The number of rows.
        signs: Each row's class, as -1 or +1, if the classes are to weigh the same.
        nu: The least share of the rows that y must spread over.
    """

    is_mixture = True

    def __init__(self, size: int, signs: Vector | None = None, nu: float | None = None) -> None:
        self.size, self.signs, self.balance = size, signs, signs
        self.group = np.zeros(size, np.uint8) if signs is None else (signs > 0).astype(np.uint8)
        self.members: list[slice | Array] = [slice(None)]
        if signs is not None:
            self.members = [np.flatnonzero(signs < 0), np.flatnonzero(signs > 0)]
        self.groups = len(self.members)
        self.mass = 1 / self.groups
        self.sizes = [int(self.group[rows].size) for rows in self.members]
        self.cap = math.inf
        if nu is not None:
            most = self.groups * min(self.sizes) / size
            if isinstance(nu, int | float | np.number) and not 0 < nu <= most * (1 + NEGLIGIBLE):
                raise ValueError(
                    f"nu = {nu:g} is infeasible for these labels; choose nu in (0, {most:.6g}]"
                )
            require_positive("nu", nu)
            cap = 1 / (min(float(nu), most) * size)
            self.cap = cap if cap < self.mass else math.inf
        self.is_capped = self.cap < math.inf
        self.is_simplex = self.groups == 1 and not self.is_capped

    def sized(self, size: int) -> Cost:
        if size != self.size:
            raise ValueError(f"row_set has {self.size} rows, but A has {size}")
        return self

    @property
    def entropy_range(self) -> float:
        """ln n for the simplex. It is kept above zero, since methods divide by it."""
        spread = sum(math.log(size * min(self.cap / self.mass, 1)) for size in self.sizes)
        return max(self.mass * spread, math.log(2))

    def centre(self) -> Vector:
        return (self.mass / np.array(self.sizes))[self.group]

    def start(self, size: int) -> Vector:
        return self.centre()

    def nominal(self, z: Vector) -> float:
        return 0.0

    def bound(self, z: Vector, error: Error) -> float:
        return math.inf if np.any(error.entries) else self.value(z)

    def feasible_scale(self, z: Vector, error: Error) -> float:
        return 1.0 if self.bound(z, error) == 0 else math.nan

    def intercept(self, scores: Vector) -> float:
        levels = self.thresholds(scores)
        return (levels[-1] - levels[0]) / 2

    @cached_property
    def unbalanced(self) -> Cost:
        if self.signs is None:
            return self
        return RowSet(self.size, None, 1 / (self.cap * self.size) if self.is_capped else None)

    def part(self, kept: Array) -> Cost | None:
        signs = None if self.signs is None else self.signs[kept]
        least = np.bincount(self.group[kept], minlength=self.groups).min()
        if not least or least * self.cap < self.mass:
            return None
        return RowSet(kept.size, signs, 1 / (self.cap * kept.size) if self.is_capped else None)

    def support(self, scores: Vector) -> float:
        """The largest y . scores in the set."""
        if self.is_simplex:
            return float(scores.max())
        if not self.is_capped:
            return self.mass * sum(float(scores[rows].max()) for rows in self.members)
        total = 0.0
        for rows in self.members:
            top, full = self._top(scores[rows])
            total += self.cap * top[1:].sum() + (self.mass - full * self.cap) * top[0]
        return float(total)

    def conjugate(self, s: Vector) -> float:
        return self.support(flat(s))

    def conjugate_bound(self, s: Vector, error: Error) -> float:
        worst = s + error.entries
        if self.is_simplex:
            largest = float(worst.max())
            is_rounded = largest and np.any(error.entries)
            return math.nextafter(largest, math.inf) if is_rounded else largest
        worst += 2 * UNIT * np.abs(worst)
        terms = []
        for rows, level in zip(self.members, self.thresholds(worst), strict=True):  # any will do
            excess = np.maximum(worst[rows] - level, 0)
            terms += [self.mass * level, min(self.cap, self.mass) * sum_above(excess)]
        return sum_above(terms)

    def _top(self, scores: Vector) -> tuple[Vector, int]:
        """The first score that a best y does not fill to the cap, then the `full` that it does."""
        full = min(int(self.mass / self.cap * (1 + NEGLIGIBLE)), scores.size - 1)
        first = scores.size - full - 1
        return np.partition(scores, first)[first:], full

    def thresholds(self, scores: Vector) -> list[float]:
        """For each group, the score that divides the rows a best y uses from the others."""
        levels = []
        for rows in self.members:
            top, full = self._top(scores[rows])
            tied = full > 0 and self.mass - full * self.cap < 1e-9 * self.cap
            levels.append(float((top[0] + top[1:].min()) / 2 if tied else top[0]))
        return levels

    def excess(self, y: Vector, scores: Vector) -> Vector:
        """Each score, less its group's mean under y."""
        return np.asarray(scores - (np.bincount(self.group, y * scores) / self.mass)[self.group])

    def project(
        self,
        point: Vector,
        ledger: Ledger,
        levels: Vector | None = None,
        ease: Vector | None = None,
    ) -> Vector:
        """The nearest y. Pass the same `levels`, one for each group, to warm-start a series.

        With `ease`, the distance is the sum of (y - point)^2 / ease.
        """
        out, ease = np.zeros(self.size), self._even if ease is None else ease
        levels = np.zeros(self.groups) if levels is None else levels
        ledger.reduction(self.size, project(point, ease, self.group, self.cap, levels, out))
        return out

    @cached_property
    def _even(self) -> Vector:
        return np.ones(self.size)

    def prox(self, point: Vector, step: float, ledger: Ledger | None = None) -> Vector:
        return self.project(flat(point), ledger or Ledger())

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        z = self.prox(v, step)
        free = ((z > 0) & (z < self.cap)).astype(np.float64)
        return constrained_jacobian(free, self.group == np.arange(self.groups)[:, None])

    def softmax(self, logits: Vector, ledger: Ledger) -> tuple[Vector, Vector]:
        """The y nearest to exp(logits) in relative entropy, and its logarithm."""
        ledger.reduction(self.size, 2)
        ledger.elementwise(self.size, 5)  # shift, floor, exponential, and both rescalings
        if self.groups == 1:
            return self._softmax(logits, ledger)
        y, logs = np.empty(self.size), np.empty(self.size)
        for rows in self.members:
            y[rows], logs[rows] = self._softmax(logits[rows], ledger)
        return y, logs

    def _softmax(self, logits: Vector, ledger: Ledger) -> tuple[Vector, Vector]:
        if self.is_capped:
            logs = np.minimum(logits - self._capped_level(logits), math.log(self.cap))
            ledger.reduction(logits.size, logits.size.bit_length())  # the sort
            return np.exp(np.maximum(logs, _LEAST_LOGIT)), logs
        logs = logits - logits.max()
        y = np.exp(np.maximum(logs, _LEAST_LOGIT))
        rescale = self.mass / y.sum()
        y *= rescale
        logs += math.log(rescale)
        return y, logs

    def _capped_level(self, logits: Vector) -> float:
        """Cap the k largest weights, for the least k that leaves the others under the cap."""
        ordered = np.sort(logits)
        choices = min(math.ceil(self.mass / self.cap * (1 - NEGLIGIBLE)), ordered.size)
        rest = ordered[: ordered.size - choices + 1]
        bulk = rest[-1] + math.log(np.exp(np.maximum(rest - rest[-1], _LEAST_LOGIT)).sum())
        tails = np.logaddexp.accumulate(np.append(bulk, ordered[rest.size :]))[::-1]
        levels = tails - np.log(self.mass - self.cap * np.arange(choices))
        fits = ordered[::-1][:choices] - levels <= math.log(self.cap)
        return float(levels[np.argmax(fits) if fits.any() else -1])

    def _totals(self, y: Vector) -> Vector:
        return np.array([exact_sum(y[rows]) for rows in self.members])

    def feasible(self, y: Vector) -> Vector:
        """Summed to the last digits, since a common offset in A multiplies any error in the sum."""
        if y.min() < 0:
            y = np.maximum(y, 0)
        totals = self._totals(y)
        if np.abs(totals - self.mass).max() > gamma_n(8) and totals.min() > 0:
            y = y * (self.mass / totals)[self.group]
        if totals.min() <= 0 or (self.is_capped and y.max() > self.cap * (1 + SLACK)):
            return self.project(y, Ledger())
        return y

    def infeasibility(self, y: Vector) -> Vector:
        if not self.is_capped:
            misses = [exact_sum(np.append(y[rows], -self.mass)) for rows in self.members]
            wrong = np.abs(misses).max() / self.mass + gamma_n(y.size) ** 2
            return np.asarray(y * (2 * wrong))
        # What the cap cuts off, and what is missing, goes to the rows that have room.
        wrong = 2 * UNIT + max(y.max() / self.cap - 1, 0.0)
        wrong = 2 * (wrong + np.abs(self._totals(y) / self.mass - 1).max())
        room = np.maximum(self.cap - y, 0)
        return np.asarray(wrong * (y + room / np.maximum(self._totals(room), UNIT)[self.group]))

    def __repr__(self) -> str:
        return "Simplex()" if self.is_simplex else f"RowSet({self.size})"


_BestMixture = Loss  # its name in older pickles

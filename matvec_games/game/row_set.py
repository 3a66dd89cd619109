"""The set that the row player chooses y from."""

import math
from functools import cached_property

import numpy as np

from .._types import Array, Vector
from .._validation import require_positive
from ..ledger import Ledger
from .domain import Domain, Feature
from .projection import project

_LEAST_LOGIT = -200.0  # exp stays far from the subnormal numbers, which are slow


class RowSet(Domain):
    """The simplex; or, given `signs`, two half-simplices; either capped at 1 / (nu n).

    Two half-simplices, one for each class, are dual to an unpenalised intercept. The cap is dual
    to the nu-SVM's soft margin.

    Args:
        size: The number of rows.
        signs: Each row's class, as -1 or +1, if the classes are to weigh the same.
        nu: The least share of the rows that y must spread over.
    """

    def __init__(self, size: int, signs: Vector | None = None, nu: float | None = None) -> None:
        self.size, self.signs = size, signs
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
            if isinstance(nu, int | float | np.number) and not 0 < nu <= most * (1 + 1e-12):
                raise ValueError(
                    f"nu = {nu:g} is infeasible for these labels; choose nu in (0, {most:.6g}]"
                )
            require_positive("nu", nu)
            cap = 1 / (min(float(nu), most) * size)
            self.cap = cap if cap < self.mass else math.inf
        self.is_capped = self.cap < math.inf
        self.is_simplex = self.groups == 1 and not self.is_capped

    @property
    def features(self) -> frozenset[Feature]:
        present = {Feature.intercept: self.signs is not None, Feature.nu: self.is_capped}
        return frozenset(feature for feature in present if present[feature])

    @property
    def entropy_range(self) -> float:
        """ln n for the simplex. It is kept above zero, since methods divide by it."""
        spread = sum(math.log(size * min(self.cap / self.mass, 1)) for size in self.sizes)
        return max(self.mass * spread, math.log(2))

    def centre(self) -> Vector:
        return (self.mass / np.array(self.sizes))[self.group]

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

    def _top(self, scores: Vector) -> tuple[Vector, int]:
        """The first score that a best y does not fill to the cap, then the `full` that it does."""
        full = min(int(self.mass / self.cap * (1 + 1e-12)), scores.size - 1)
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

    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        return self.project(point, ledger)

    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        is_free = (z > 0) & (z < self.cap)
        parts = [M[is_free & (self.group == member)] for member in range(self.groups)]
        return np.vstack([part - part.mean(axis=0) if len(part) else part for part in parts])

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
        choices = min(math.ceil(self.mass / self.cap * (1 - 1e-12)), ordered.size)
        rest = ordered[: ordered.size - choices + 1]
        bulk = rest[-1] + math.log(np.exp(np.maximum(rest - rest[-1], _LEAST_LOGIT)).sum())
        tails = np.logaddexp.accumulate(np.append(bulk, ordered[rest.size :]))[::-1]
        levels = tails - np.log(self.mass - self.cap * np.arange(choices))
        fits = ordered[::-1][:choices] - levels <= math.log(self.cap)
        return float(levels[np.argmax(fits) if fits.any() else -1])

    def feasible(self, y: Vector) -> Vector:
        """Return y itself if it lies in the set, to rounding; else a point of the set near it."""
        if y.min() < 0:
            y = np.maximum(y, 0)
        totals = np.array([y[rows].sum() for rows in self.members])
        if np.abs(totals - self.mass).max() > 1e-13 and totals.min() > 0:
            y = y * (self.mass / totals)[self.group]
        if totals.min() <= 0 or (self.is_capped and y.max() > self.cap * (1 + 1e-12)):
            return self.project(y, Ledger())
        return y

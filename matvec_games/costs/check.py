"""Tests a cost's three members against each other. A wrong conjugate would void a proof."""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from .._validation import require_integer
from ..oracles.protocol import InconsistentOracleError
from .base import SLACK, Cost
from .prox_only import KnownSubgradients
from .stack import Stack
from .written import CostError, ProxOnly, Written, as_cost, at_extremes

_AGREEMENT = 1e-6  # of the terms
_TANGENCY = 1e-3  # of the terms, since such a prox is often a few steps of an iteration
_PROX_ERROR = 1e-9  # of its argument, since a prox may be an iteration that stops early
_OUTSIDE = 1e-3  # of a point: no slack reaches so far
_FAR = 1e6  # times a step, so that it is nearly a best reply
_SCALES = ((1.0, 1.0), (30.0, 0.7), (0.03, 0.02), (3.0, 40.0), (1000.0, 300.0))  # point and step


class WrongConjugateError(CostError, InconsistentOracleError):
    """No bound that used this cost proves anything."""


def check_cost(cost: Any, size: int) -> None:
    """Raise an error that says what is wrong with a cost on vectors of this size, or return None.

    At p = prox(v, step) and s = (v - p) / step, it must hold that value(p) + conjugate(s) = p . s.
    For any other p and s, the left side must be at least the right.
    """
    require_integer("size", "None" if size is None else size, 1)
    cost = as_cost(cost, "cost").sized(size)
    check_written(cost, size)  # first, to name the block that is at fault
    if cost.has_conjugate:
        _Check(cost, size).at_random()


def check_written(cost: Cost, size: int) -> None:
    """`check_cost`, for whatever parts of a cost a user wrote."""
    for part, z, _ in _written_parts(cost, np.zeros(size), np.zeros(size)):
        if part.has_conjugate:
            _Check(part, z.size).at_random()
        else:
            _check_tangents(part, z.size)


def _check_tangents(cost: Cost, size: int) -> None:
    """Without a conjugate: the value must lie above each tangent that the prox implies."""
    rng = np.random.default_rng(size)
    for scale, step in _SCALES:
        v = scale * rng.standard_normal(size)
        points = [
            (u, cost.prox(u, step)) for u in (v, v / 2, v + scale * rng.standard_normal(size))
        ]
        for (u, p), (_, q) in permutations(points, 2):
            at_p, at_q, slope = cost.nominal(p), cost.nominal(q), (u - p) / step
            allowed = _TANGENCY * (abs(at_p) + abs(at_q) + norm(slope) * (norm(p) + norm(q)))
            allowed += _PROX_ERROR * (norm(u) + norm(p)) ** 2 / step
            if not at_q >= at_p + dot(slope, q - p) - allowed:
                raise CostError(
                    f"{cost!r} is not convex, or its prox does not match its value: the value "
                    "lies below a tangent that the prox implies. If the prox is an iteration, "
                    "give it more steps, or write the cost with TotalVariation or Composed"
                )


def check_written_at(cost: Cost, z: Vector, scores: Vector) -> None:
    """The same, where a proof is about to use the cost of z and the best reply to the scores."""
    for part, point, slope in _written_parts(cost, z, scores):
        if not part.has_conjugate:
            continue
        check = _Check(part, point.size)
        step = min(max((norm(point) or 1.0) / (norm(slope) or 1.0), 1 / _FAR), _FAR)
        pairs = []
        with at_extremes():
            pairs.append(check.pair(point + step * slope, step))
        for p, s, error in pairs:
            check.require(p, s, error, is_equal=True)
        check.against_best_replies(point, slope, step)


def _written_parts(cost: Cost, z: Vector, s: Vector) -> Iterator[tuple[Cost, Vector, Vector]]:
    """Each as the user wrote it, with its point and its slope."""
    if isinstance(cost, Stack):
        for (inner, point), (_, slope) in zip(cost._each(z), cost._each(s), strict=True):
            yield from _written_parts(inner, point, slope)
    elif isinstance(cost, Written | KnownSubgradients):
        yield (cost, z, s) if type(cost) in (Written, ProxOnly) else (cost.dual, s, z)


class _Check:
    def __init__(self, cost: Cost, size: int) -> None:
        self._cost, self._size = cost, size
        # A formula's terms may cancel, so the cost of a plain point sets a floor to its rounding.
        p, s, _ = self.pair(np.cos(np.arange(size)), 1.0)
        terms = abs(cost.value(cost.feasible(p))), abs(cost.conjugate(cost.dual.feasible(s)))
        self._floor = SLACK * sum(term for term in terms if term < math.inf)

    def pair(self, v: Vector, step: float) -> tuple[Vector, Vector, float]:
        """A point, the cost's slope there, and what an inexact prox may add to their terms."""
        p = self._cost.prox(v, step)
        return p, (v - p) / step, _PROX_ERROR * (norm(v) + norm(p)) ** 2 / step

    def at_random(self) -> None:
        rng = np.random.default_rng(self._size)
        for scale, step in _SCALES:
            p, s, error = self.pair(v := scale * rng.standard_normal(self._size), step)
            self.require(p, s, error, is_equal=True)
            self.against_best_replies(v, v / step, step)
        for far in (_FAR * v, np.abs(v), -np.abs(v)):
            self.against_best_replies(far, -far, 1.0)

    def against_best_replies(self, p: Vector, s: Vector, step: float) -> None:
        """This fails if `value` is too low at p or `conjugate` at s, as when finite outside."""
        cost, sides = self._cost, ("value", "conjugate")
        for name, side, z, ratio in zip(sides, (cost, cost.dual), (p, s), (1, -1), strict=True):
            inside, is_finite, reply = side.feasible(z), False, None
            beyond = _OUTSIDE * (norm(inside) + 0.1)
            with at_extremes():
                # A cost that is merely very steep moves the point again.
                if (
                    (distance := norm(z - inside))
                    > beyond
                    > norm(side.feasible(inside) - inside) * _FAR
                ):
                    is_finite = side.value(inside + (z - inside) * (beyond / distance)) < math.inf
                long = _FAR / step**ratio
                reply = side.dual.feasible(side.dual.prox(long * inside, long))
            if is_finite:
                raise self._mismatch(f"{name} is finite outside the set that prox keeps to")
            if reply is not None:
                p, s = (inside, reply)[::ratio]
                self.require(p, s)

    def require(self, p: Vector, s: Vector, error: float = 0.0, *, is_equal: bool = False) -> None:
        cost = self._cost
        p, s = cost.feasible(p), cost.dual.feasible(s)
        value, conjugate, inner = math.inf, math.inf, dot(p, s)
        if is_equal:
            value, conjugate = cost.value(p), cost.conjugate(s)
        else:
            with at_extremes():
                value, conjugate = cost.value(p), cost.conjugate(s)
        allowed = _AGREEMENT * (abs(value) + abs(conjugate) + norm(p) * norm(s))
        allowed += error + self._floor
        excess = value + conjugate - inner
        if excess < -allowed or (is_equal and not excess <= allowed < math.inf):
            where = "at p = prox(v, step) and s = (v - p) / step" if is_equal else "for some p, s"
            raise self._mismatch(
                f"{where}, value(p) + conjugate(s) = {value:.10g} + {conjugate:.10g} "
                f"but p . s = {inner:.10g}"
            )

    def _mismatch(self, finding: str) -> WrongConjugateError:
        return WrongConjugateError(
            f"the conjugate of {self._cost!r} does not match its value and prox: {finding}. "
            "conjugate(s) must be the largest s . z - value(z). Each must be infinite outside its "
            "set, but allow for rounding in an equation"
        )

"""Tests a cost's three members against each other. A wrong conjugate would void a proof."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from .._validation import require_integer
from ..oracles.protocol import InconsistentOracleError
from ..rounding import share
from .base import Cost
from .stack import Stack
from .written import CostError, Written, as_cost

_AGREEMENT = 1e-6  # of the terms; a prox may be an iteration that stops early
_SCALES = ((1.0, 1.0), (30.0, 0.7), (0.03, 0.02), (3.0, 40.0), (1000.0, 300.0))  # point and step


class WrongConjugateError(CostError, InconsistentOracleError):
    """No bound that used this cost proves anything."""


def check_cost(cost: Any, size: int) -> None:
    """Raise an error that says what is wrong with a cost on vectors of this size, or return None.

    At p = prox(v, step) and s = (v - p) / step, it must hold that value(p) + conjugate(s) = p . s.
    For any other p and s, the left side must be at least the right.
    """
    require_integer("size", "None" if size is None else size, 1)
    _check_at_random(as_cost(cost, "cost").sized(size), size)


def _check_at_random(cost: Cost, size: int) -> None:
    rng = np.random.default_rng(size)
    for scale, step in _SCALES:
        _check(cost, scale * rng.standard_normal(size), step)


def _written_parts(cost: Cost, z: Vector) -> Iterator[tuple[Cost, Vector]]:
    if isinstance(cost, Stack):
        for inner, part in cost._each(z):
            yield from _written_parts(inner, part)
    elif isinstance(cost, Written):
        yield cost, z


def check_written(cost: Cost, size: int) -> None:
    """`check_cost`, for whatever parts of a cost a user wrote."""
    for part, z in _written_parts(cost, np.zeros(size)):
        _check_at_random(part if type(part) is Written else part.dual, z.size)


def check_written_at(cost: Cost, z: Vector, scores: Vector) -> None:
    """The same, where a proof is about to use the cost of z and the best reply to the scores."""
    pairs = zip(_written_parts(cost, z), _written_parts(cost, scores), strict=True)
    for (part, point), (_, slope) in pairs:
        if type(part) is not Written:
            part, point, slope = part.dual, slope, point
        step = (norm(point) or 1.0) / (norm(slope) or 1.0)
        _check(part, point + step * slope, step)
        _require_inequality(part, point, slope)
        _require_inequality(part, part.prox(point + 1e6 * step * slope, 1e6 * step), slope)


def _check(cost: Cost, v: Vector, step: float) -> None:
    p = cost.prox(v, step)
    s = (v - p) / step
    value, conjugate = cost.value(cost.feasible(p)), cost.conjugate(s)
    if conjugate == math.inf:  # perhaps only through rounding
        inside = cost.dual.feasible(s)
        if norm(inside - s) <= _AGREEMENT * norm(v) / step:
            conjugate = cost.conjugate(inside)
    rounding = share(v.size) * norm(p) * (norm(v) + norm(p)) / step
    allowed = _AGREEMENT * (abs(value) + abs(conjugate) + dot(np.abs(p), np.abs(s))) + rounding
    if cost.value(p) == math.inf and norm(cost.feasible(p) - p) > _AGREEMENT * norm(p):
        value = math.inf
    if not abs(value + conjugate - dot(p, s)) <= allowed < math.inf:
        raise _mismatch(
            cost, "at p = prox(v, step) and s = (v - p) / step, ", value, conjugate, p, s
        )
    _require_inequality(cost, v, s)  # fails if `value` is finite outside the set
    _require_inequality(cost, p, v / step)  # or if `conjugate` is


def _require_inequality(cost: Cost, p: Vector, s: Vector) -> None:
    value, conjugate = cost.value(p), cost.conjugate(s)
    size = abs(value) + abs(conjugate) + dot(np.abs(p), np.abs(s))
    if value + conjugate < math.inf and value + conjugate < dot(p, s) - _AGREEMENT * size:
        raise _mismatch(cost, "for some p and s, ", value, conjugate, p, s)


def _mismatch(
    cost: Cost, where: str, value: float, conjugate: float, p: Vector, s: Vector
) -> WrongConjugateError:
    return WrongConjugateError(
        f"{getattr(cost, 'name', cost)}'s conjugate does not match its value and prox: {where}"
        f"value(p) + conjugate(s) = {value:.10g} + {conjugate:.10g} but p . s = {dot(p, s):.10g}. "
        "conjugate(s) must be the largest s . z - value(z), and each must be infinite outside its set"
    )

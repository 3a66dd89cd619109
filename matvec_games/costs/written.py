"""A cost that a user wrote: its answers are checked, and the rest is derived from its three members."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..oracles.conversion import as_numpy
from ..oracles.protocol import OracleError
from ..rounding import UNIT, Error, share
from .base import Cost, flat
from .jacobian import Jacobian, by_differences

_MEMBERS = ("value", "conjugate", "prox")
_INSTANT = 2.0**-70  # a proximal step so short that it only projects onto the set
_MOST_SLACK = 1e-5  # of a point, that `value` may allow outside its set
_HALVINGS, _FAR = 30, 2.0**60


class CostError(OracleError, ValueError):
    """A cost raised, or gave an answer that no convex function would give."""


def as_cost(cost: Any, role: str) -> Cost:
    if isinstance(cost, type):
        raise TypeError(f"{role} must be a cost, not a class; write {cost.__name__}()")
    if isinstance(cost, Cost) and (cost.is_mixture or _keeps_its_members(type(cost))):
        return cost
    if hasattr(cost, "_as_cost"):  # a `Domain`
        return as_cost(cost._as_cost(), role)
    if missing := [name for name in _MEMBERS if not callable(getattr(cost, name, None))]:
        raise TypeError(
            f"{role} must be a cost, with value, conjugate and prox; "
            f"{type(cost).__name__} has no {' or '.join(missing)}"
        )
    return Written(cost)


def _keeps_its_members(kind: type) -> bool:
    """A subclass that changes one of ours is another function, so what ours declares is void."""
    package = __name__.partition(".")[0] + "."
    return all(getattr(kind, name).__module__.startswith(package) for name in _MEMBERS)


class Written(Cost):
    """It may also have `gradient(z)`, if it is smooth, and `jacobian(v, step)`, if that of its
    prox is diagonal."""

    def __init__(self, cost: Any) -> None:
        self.cost, self.name = cost, type(cost).__name__
        self._declares = {name for name in ("gradient", "jacobian") if hasattr(cost, name)}
        if isinstance(cost, Cost):
            self._declares.clear()
        self.is_smooth = "gradient" in self._declares

    def _ask(self, member: str, z: Vector, *more: float) -> Any:
        try:
            answer = np.asarray(as_numpy(getattr(self.cost, member)(z.copy(), *more)))
        except Exception as error:
            text = f"{self.name}.{member} raised {type(error).__name__}: {error}"
            raise CostError(text) from error
        is_number = member in ("value", "conjugate")
        if answer.dtype.kind not in "iuf" or answer.size != (1 if is_number else z.size):
            wanted = "one real number" if is_number else f"{z.size} real numbers"
            raise CostError(
                f"{self.name}.{member} returned {answer.dtype} of shape {answer.shape}; "
                f"it must return {wanted}"
            )
        if not (answer > -math.inf if is_number else np.isfinite(answer)).all():
            raise CostError(f"{self.name}.{member} returned NaN or {'-' * is_number}infinity")
        return float(answer.item()) if is_number else np.array(answer, np.float64).reshape(-1)

    def value(self, z: Vector) -> float:
        return float(self._ask("value", flat(z)))

    def nominal(self, z: Vector) -> float:
        value = self.value(z)
        return value if value < math.inf else self.value(self.feasible(z))

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(self._ask("prox", flat(v), float(step)))

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(self._ask("gradient", z))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        if "jacobian" in self._declares:
            return Jacobian(np.clip(self._ask("jacobian", v, float(step)), 0, 1))
        return by_differences(self.prox, v, step)

    def _outside(self, z: Vector) -> Vector:
        """How far each entry is from the set, whatever slack `value` allows."""
        return np.abs(self.prox(z, _INSTANT) - z)

    def feasible(self, z: Vector) -> Vector:
        if self.value(z) < math.inf and self._outside(z).max() <= share(z.size) * np.abs(z).max():
            return z
        z, pull = self.prox(z, _INSTANT), UNIT
        inside, start = z, self.start(z.size)
        while self.value(inside) == math.inf and pull < _MOST_SLACK:  # it allows for no rounding
            inside, pull = z + 8 * pull * (start - z), 8 * pull
        return inside

    def slip(self, z: Vector) -> Vector:
        return self._outside(z) + 4 * UNIT * np.abs(z)

    def _corners(self, z: Vector, error: Error) -> list[Vector]:
        """Where the cost is likely to be largest within twice the error, which is then enough."""
        each = error.each + share(z.size) * np.abs(z)
        reach = norm(each + 0 * z) + error.length
        slopes = [np.ones(z.size), -np.ones(z.size), z]
        for step in (reach / (abs(self.value(z)) / (norm(z) or 1.0) or 1.0), reach):
            if 0 < step < math.inf:
                slopes += [slope := self.dual.prox(z / step, 1 / step), -slope]
        return [z + 2 * (each * np.sign(s) + error.length / (norm(s) or 1.0) * s) for s in slopes]

    def bound(self, z: Vector, error: Error) -> float:
        if (plain := self.value(z)) == math.inf:
            return plain
        values = [self.value(corner) for corner in self._corners(z, error)]
        if not np.any(error.entries):  # z is a player's own point, and may lie on the set's edge
            values = [value for value in values if value < math.inf]
        worst = max([plain, *values])
        return worst + share(z.size) * abs(worst)

    def reach(self, z: Vector, error: Error) -> float:
        factor = _edge(lambda t: self.value(t * z) < math.inf)
        if not np.any(error.entries) or not factor > 0:
            return factor

        def is_clear(t: float) -> bool:
            corners = self._corners(t * z, error.scaled(t))
            return all(self.value(corner) < math.inf for corner in corners) and bool(
                np.all(self._outside(t * z) <= share(z.size) * t * np.abs(z).max())
            )

        retreat = 0.0
        while not is_clear(factor * (1 - retreat)):
            if (retreat := max(4 * retreat, share(0))) > 1:
                return 0.0 if self.value(0 * z) < math.inf else math.nan
        return factor * (1 - retreat)

    def narrowed(self, margin: float) -> Cost:
        return _Tilted(self.dual, margin).dual

    def _make_dual(self) -> Cost:
        return _WrittenDual(self)

    def __repr__(self) -> str:
        return repr(self.cost)


class _WrittenDual(Written):
    def __init__(self, of: Written) -> None:
        self._of, self.name, self._declares = of, of.name, set()

    def value(self, z: Vector) -> float:
        return float(self._of._ask("conjugate", flat(z)))

    def prox(self, v: Vector, step: float) -> Vector:
        """By Moreau's identity."""
        return (v := flat(v)) - step * self._of.prox(v / step, 1 / step)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return Cost.jacobian(self, v, step)

    def __repr__(self) -> str:
        return f"Conjugate({self._of!r})"


class _Tilted(Written):
    """A cost less margin * (direction . z), along the direction in which its set has no end."""

    def __init__(self, cost: Cost, margin: float) -> None:
        self._cost, self._margin, self.name, self._declares = cost, margin, repr(cost), set()
        self._tilt: Vector | None = None

    def _pull(self, size: int) -> Vector:
        if self._tilt is None:
            ends = (self._cost.prox(np.full(size, far), 1.0) for far in (_FAR, -_FAR))
            self._tilt = self._margin / _FAR * np.add(*ends)
        return self._tilt

    def _ask(self, member: str, z: Vector, *more: float) -> Any:
        pull = self._pull(z.size)
        if member == "prox":
            return self._cost.prox(z + more[0] * pull, more[0])
        if member == "value":
            return self._cost.value(z) - dot(pull, z)
        return self._cost.conjugate(z + pull)


def _edge(is_inside: Callable[[float], bool]) -> float:
    """The largest t up to 1 that is inside, if 0 is."""
    if is_inside(1.0):
        return 1.0
    if not is_inside(0.0):
        return math.nan
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        low, high = (
            ((low + high) / 2, high) if is_inside((low + high) / 2) else (low, (low + high) / 2)
        )
    return low

"""A cost that a user wrote. Its answers are checked, and the rest is derived from them.

`value` may allow some slack at the edge of the set, or none. So `prox` says where the edge is.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..ledger import Ledger
from ..oracles.conversion import as_numpy
from ..oracles.protocol import OracleError
from ..rounding import UNIT, Error, gamma_n
from .base import FAR, Cost, flat
from .jacobian import Differences, Jacobian, by_differences
from .prox_only import KnownSubgradients, ValueByCall

_MEMBERS = ("value", "conjugate", "prox")
_INSTANT = 1 / FAR
_NEAR, _FAR = 1e-4, 1e6  # times a point's size
_HALVINGS = 14  # they find 1 - t, or a small t, to half a percent
_FEW_ENTRIES = 32  # so that a whole Jacobian takes few calls too
_PROX_PASSES = 10  # a guess at the work of a user's prox, for each entry

charged_to: ContextVar[Ledger | None] = ContextVar("charged_to", default=None)
"""The ledger of the run in progress."""


class CostError(OracleError, ValueError):
    """A cost raised, or gave an answer that no convex function would give."""


def as_cost(cost: Any, role: str) -> Cost:
    if isinstance(cost, type):
        raise TypeError(f"{role} must be a cost, not a class; write {cost.__name__}()")
    if isinstance(cost, Cost) and (cost.is_mixture or _keeps_its_members(cost)):
        return cost
    if hasattr(cost, "_as_cost"):  # a `Domain`
        return as_cost(cost._as_cost(), role)
    name = role if isinstance(cost, SimpleNamespace) else type(cost).__name__
    if callable(cost) and hasattr(cost, "prox") and not hasattr(cost, "value"):
        cost = ValueByCall(cost)
    if missing := [one for one in ("value", "prox") if not callable(getattr(cost, one, None))]:
        raise TypeError(
            f"{role} must be a cost, with value and prox; "
            f"{type(cost).__name__} has no {' or '.join(missing)}"
        )
    return (Written if callable(getattr(cost, "conjugate", None)) else ProxOnly)(cost, name)


def _keeps_its_members(cost: Cost) -> bool:
    """A subclass that changes one of ours is another function, so what ours declares is void."""
    homes = (str(getattr(getattr(cost, name), "__module__", "")) for name in _MEMBERS)
    return all(home.startswith(f"{__package__}.") for home in homes)


def hide_missing_members(wrapper: Any, cost: Cost) -> None:
    """An object that stands for a cost must not offer more than the cost does."""
    if not cost.has_conjugate:
        wrapper.conjugate = None
    if not cost.has_gradient:
        wrapper.gradient = None


@contextmanager
def at_extremes() -> Iterator[None]:
    """A right cost may overflow or fail on arguments that no method would give it."""
    with np.errstate(all="ignore"), suppress(CostError):
        yield


class Written(Cost):
    size = 0

    def __init__(self, cost: Any, name: str) -> None:
        self.cost, self.name = cost, name

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        """A gradient may grow without limit towards an edge, as Kullback-Leibler's does."""
        return self._declares("gradient") and not (self.size and self._has_edge)

    @property
    def has_gradient(self) -> bool:
        return self._declares("gradient")

    @cached_property
    def has_jacobian(self) -> bool:
        """A diagonal one takes only a few calls. Far from an edge, any may seem so."""
        if self.size <= _FEW_ENTRIES:
            return True
        points = (size * np.cos(np.arange(self.size) ** 2.0) for size in (1.0, 0.01, 100.0))
        return not any(isinstance(self.jacobian(v, 1.0), Differences) for v in points)

    def _declares(self, member: str) -> bool:
        return callable(getattr(self.cost, member, None)) and not isinstance(self.cost, Cost)

    def sized(self, size: int) -> Cost:
        if isinstance(self.cost, Cost):
            self.cost.sized(size)
        return self if size == self.size else self._with(size=size)

    def _ask(self, member: str, z: Vector, *more: float) -> Any:
        z, is_number = flat(z), member in ("value", "conjugate")
        if member == "prox" and (ledger := charged_to.get()) is not None:
            ledger.events["calls of a user's prox"] += 1
            ledger.reduction(z.size, _PROX_PASSES)
        try:
            answer = np.asarray(as_numpy(getattr(self.cost, member)(z.copy(), *more)))
        except Exception as error:
            text = f"{self.name}.{member} raised {type(error).__name__}: {error}"
            raise CostError(text) from error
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
        return self._ask("value", z)

    def nominal(self, z: Vector) -> float:
        value = self.value(z)
        return value if value < math.inf else self.value(self.feasible(z))

    def prox(self, v: Vector, step: float) -> Vector:
        return self._nearest(flat(v)) if step < _INSTANT else self._prox(flat(v), float(step))

    def _prox(self, v: Vector, step: float) -> Vector:
        return self._ask("prox", v, step)

    def start(self, size: int) -> Vector:
        return self.prox(np.zeros(size), 1.0)  # a user's prox may fail on an extreme step

    def gradient(self, z: Vector) -> Vector:
        return self._ask("gradient", z)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        if self._declares("jacobian"):
            return Jacobian(np.clip(self._ask("jacobian", v, float(step)), 0, 1))
        return by_differences(self.prox, v, step)

    def _either_way(self, length: float) -> list[Vector]:
        """Two opposite moves. If they are long enough, one of them crosses any given plane."""
        draws = np.random.default_rng(0).uniform(-0.1, 0.1, self.size)
        return [side * length * (np.sign(draws) + draws) for side in (1, -1)]

    @cached_property
    def _has_edge(self) -> bool:
        with at_extremes():
            return max(map(self.value, self._either_way(1 / _INSTANT))) == math.inf
        return True

    def _nearest(self, z: Vector) -> Vector:
        if self._has_edge:
            with at_extremes():
                return self.prox(z, _INSTANT)
        return z

    @cached_property
    def _middle(self) -> tuple[Vector, float]:
        """A point deep inside the set, and about how far each entry can move from there."""
        start = self.start(self.size)
        moves = self._either_way(_FAR * max(np.abs(start).max(), 1.0))
        first, second = (self._nearest(start + move) for move in moves)
        return (first + second) / 2, norm(first - second) / (2 * math.sqrt(self.size))

    def _blur(self, z: Vector) -> float:
        """The rounding in a projection."""
        return 4 * gamma_n(z.size) * norm(z) * self._has_edge

    def _holds(self, z: Vector) -> bool:
        return not self._has_edge or (
            self.value(z) < math.inf and norm(self._nearest(z) - z) <= self._blur(z)
        )

    def feasible(self, z: Vector) -> Vector:
        if self._holds(z):
            return z
        inside = z = self._nearest(z)
        pull = UNIT
        while self.value(inside) == math.inf and (pull := 4 * pull) < _NEAR:  # it allows no slack
            inward = self._middle[0] - z
            inside = z + inward * (pull * (norm(z) or 1.0) / (norm(inward) or 1.0))
        return inside

    def infeasibility(self, z: Vector) -> Vector:
        return np.abs(self._nearest(z) - z) + gamma_n(z.size) * np.abs(z) * self._has_edge

    def _uphill(self, z: Vector, nudge: float) -> Vector:
        """The direction in which the cost rises near z, or the set ends."""
        if self._has_edge:
            outward = z - self._middle[0]
            z = z + outward * (nudge / (norm(outward) or 1.0))
        rise = z - self.prox(z, 1.0)
        with at_extremes():
            rise = z - self.prox(z, nudge / max(norm(rise), _NEAR * nudge))
        return rise

    def bound(self, z: Vector, error: Error) -> float:
        """The cost at the likeliest corners of twice the error, since not all can be tried."""
        is_exact = not np.any(error.entries)  # a player's own point, which may lie on the edge
        off = 2 * (
            error.entries + gamma_n(z.size) * np.abs(z) + (error.entries > 0) * self._blur(z)
        )
        if (worst := self.value(z)) < math.inf and off.any():
            for slope in (self._uphill(z, max(_NEAR * norm(z), 2 * norm(off))), z, 1.0, -1.0):
                corner = z + np.copysign(off, slope)
                if not (is_exact or self._holds(corner)):
                    return math.inf
                if (value := self.value(corner)) < math.inf or not is_exact:
                    worst = max(worst, value)
        return worst + gamma_n(z.size) * abs(worst)

    def feasible_scale(self, z: Vector, error: Error) -> float:
        if not self._has_edge:
            return 1.0
        edge = 1.0 if self._holds(z) else self._edge(z)
        if not (edge > 0 and np.any(error.entries)):
            return edge
        retreat, least = 0.0, (np.max(error.entries) + self._blur(z)) / (np.abs(z).max() or UNIT)
        while self.bound((t := edge * (1 - retreat)) * z, error.scaled(t)) == math.inf:
            if (retreat := max(3 * retreat, least)) >= 1:
                return 0.0 if self._holds(0 * z) else math.nan
        return t

    def _edge(self, z: Vector) -> float:
        """The largest t z that is inside, if 0 is. The search is on the log of t / (1 - t)."""
        if not self._holds(0 * z):
            return math.nan
        found, low, high = 0.0, math.log(UNIT), -math.log(UNIT)
        for _ in range(_HALVINGS):
            t = 1 / (1 + math.exp(-(middle := (low + high) / 2)))
            found, low, high = (t, middle, high) if self._holds(t * z) else (found, low, middle)
        return found

    def narrowed(self, margin: float) -> Cost:
        middle, depth = self._middle
        if not (self._has_edge and depth):
            return self
        return _Tilted(self.dual, middle, min(margin / depth, 0.5)).dual

    def _make_dual(self) -> Cost:
        return _WrittenDual(self)

    def __repr__(self) -> str:
        return self.name


class ProxOnly(Written):
    """With no conjugate, it gives no lower bound against every x. The restricted gap needs none."""

    has_conjugate = False

    def sized(self, size: int) -> Cost:
        return self._with(size=size)  # each run has its own record of subgradients

    def narrowed(self, margin: float) -> Cost:
        return self

    def _make_dual(self) -> Cost:
        return KnownSubgradients(self)


class _WrittenDual(Written):
    def __init__(self, of: Written) -> None:
        super().__init__(None, of.name)
        self._of, self.size = of, of.size

    def value(self, z: Vector) -> float:
        return self._of._ask("conjugate", z)

    def _prox(self, v: Vector, step: float) -> Vector:
        """By Moreau's identity."""
        return v - step * self._of._prox(v / step, 1 / step)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return (Written if step < _INSTANT else Cost).jacobian(self, v, step)

    def __repr__(self) -> str:
        return f"Conjugate({self.name})"


class _Tilted(Written):
    """The cost whose conjugate's set has shrunk by a `part` of the way to its `middle`."""

    def __init__(self, of: Cost, middle: Vector, part: float) -> None:
        super().__init__(None, repr(of))
        self._of, self._pull, self._kept, self.size = of, part * middle, 1 - part, middle.size

    def _ask(self, member: str, z: Vector, *more: float) -> Any:
        of, pull, kept = self._of, self._pull, self._kept
        if member == "value":
            return of.value(kept * z) + dot(pull, z)
        if member == "conjugate":
            return of.conjugate((z - pull) / kept)
        return of.prox(kept * (z - more[0] * pull), more[0] * kept**2) / kept

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return self._of.jacobian(self._kept * (v - step * self._pull), step * self._kept**2)

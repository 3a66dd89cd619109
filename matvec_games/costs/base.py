"""The one concept for a player's choices: a convex function that is infinite outside its set."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._types import Array, Vector
from ..oracles.conversion import as_numpy
from ..rounding import Error
from .jacobian import Jacobian

SLACK = 1e-12
"""`value` counts a point as inside its set if it is this near, as a share of its size."""

FAR = 2.0**100
"""A proximal step so long that it minimises the cost. Its reciprocal only projects onto the set."""

_ONLY_MINIMIZE = (
    "only `minimize` takes complex data, as a loss's or a penalty's own. Elsewhere, give the real "
    "parts and then the imaginary parts, which is the order of matvec_games.real_form(A)"
)
_ONE_AT_A_TIME = (
    ". For a matrix of right-hand sides, solve for each column in turn on one "
    "as_oracle(A, remember=True), so that the solves share their products"
)

Setting = Any  # a number, or a flat array with one for each entry


@dataclass(frozen=True, eq=False)
class Isotropic:
    """stiffness |z|^2 / 2 + slope |z| + linear . z, within `radius` of `centre`."""

    stiffness: float = 0.0
    slope: float = 0.0
    linear: Setting = 0.0
    radius: float = math.inf
    centre: Setting = 0.0

    @cached_property
    def is_centred(self) -> bool:
        """Whether the cost depends on the length alone."""
        return not (np.any(self.linear) or np.any(self.centre))

    @property
    def is_unit_ball(self) -> bool:
        return self.radius == 1 and not (self.stiffness or self.slope) and self.is_centred


Round = Isotropic  # its name in older pickles


class Cost(ABC):
    """A cost and its conjugate are two objects, each the other's `dual`.

    Only `value`, `prox` and `dual` are needed for a method to run, and `bound` for a proof.
    """

    isotropic: Isotropic | None = None
    """Declared by a cost that depends only on a length and a linear term."""
    balance: Vector | None = None
    """Signs s, if the set keeps s . z = 0. That is dual to an intercept."""
    is_mixture = False
    """Whether it is 0 on a set of weights that add up to 1."""
    is_capped = False
    """Whether those weights have a cap."""
    is_smooth = False
    """Whether it has a `gradient` that changes at a bounded rate."""
    is_composite = False
    """Whether it may have parts that `composed.split` must take apart, for want of a prox."""
    has_conjugate = True
    _settings: tuple[str, ...] = ()
    """The attributes that may hold a number for each entry."""
    __array_ufunc__ = None  # so that NumPy's numbers leave `number * cost` to the cost
    # These are set in `algebra`.
    __add__: ClassVar[Callable[["Cost", Any], "Cost"]]
    __radd__: ClassVar[Callable[["Cost", Any], "Cost"]]
    __mul__: ClassVar[Callable[["Cost", float], "Cost"]]
    __rmul__: ClassVar[Callable[["Cost", float], "Cost"]]

    @abstractmethod
    def value(self, z: Vector) -> float:
        """The cost of z, which is infinite outside the set."""

    def conjugate(self, s: Vector) -> float:
        """The Fenchel conjugate: the largest s . z - value(z)."""
        return self.dual.value(s)

    def nominal(self, z: Vector) -> float:
        """The value, taking it on trust that z is inside the set."""
        return self.value(z)

    @abstractmethod
    def prox(self, v: Vector, step: float) -> Vector:
        """The z with the least step * value(z) + |z - v|^2 / 2."""

    @abstractmethod
    def _make_dual(self) -> "Cost": ...

    @cached_property
    def dual(self) -> "Cost":
        dual = self._make_dual()
        dual.dual = self
        return dual

    @abstractmethod
    def bound(self, z: Vector, error: Error) -> float:
        """A number that the cost does not exceed anywhere within the error of z."""

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        """That of `prox` at v. One of a cost and its dual must state it."""
        return self.dual.jacobian(v / step, 1 / step).complement()

    @property
    def has_gradient(self) -> bool:
        """If only inside its domain."""
        return self.is_smooth

    @property
    def has_jacobian(self) -> bool:
        """False if each product with it takes a call of `prox`."""
        return True

    def gradient(self, z: Vector) -> Vector:
        raise NotImplementedError

    def feasible_scale(self, z: Vector, error: Error) -> float:
        """The t nearest to 1 for which t z, with its error, is inside the set. NaN if none is."""
        return 1.0

    def feasible(self, z: Vector, /) -> Vector:
        """z itself if it is inside the set, up to its `infeasibility`; else a point inside."""
        return z

    def infeasibility(self, z: Vector) -> Vector | float:
        """How far each entry of a feasible z is from a point that is exactly inside."""
        return 0.0

    def start(self, size: int) -> Vector:
        """The minimiser if there is one, else the point nearest to 0. Neither depends on units."""
        origin = np.zeros(size)
        least, further = self.prox(origin, FAR), self.prox(origin, FAR**1.5)
        return least if np.allclose(least, further, SLACK, 0) else self.feasible(origin)

    def intercept(self, scores: Vector) -> float:
        """With a `balance`: the b for which `unbalanced` replies worst to scores - b balance."""
        raise NotImplementedError

    @property
    def unbalanced(self) -> "Cost":
        return self

    def narrowed(self, margin: float) -> "Cost":
        """The cost on a set whose edges have moved in by the margin."""
        return self

    def tied(self, sizes: Vector) -> Vector:
        """These positive sizes, made equal wherever the prox cannot take a step for each entry."""
        return np.full(sizes.size, math.sqrt(np.mean(sizes**2)))

    def sized(self, size: int) -> "Cost":
        """This cost for vectors of the given length. It refuses settings of another."""
        for name in self._settings:
            if np.iscomplexobj(getattr(self, name)):
                raise TypeError(f"{type(self).__name__}'s {name} is complex; {_ONLY_MINIMIZE}")
        self.require_lengths(size)
        return self

    def require_lengths(self, size: int) -> None:
        for name in self._settings:
            if np.ndim(setting := getattr(self, name)) and setting.size != size:
                raise ValueError(
                    f"{type(self).__name__}'s {name} has {setting.size} entries, but its side of "
                    f"A has length {size}{_ONE_AT_A_TIME * (setting.size % size == 0 < size - 1)}"
                )

    def part(self, kept: Array) -> "Cost | None":
        """The cost of these entries while the others are 0, if it has that form."""
        return None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles call `isotropic` by another name."""
        vars(self).update({"isotropic" if name == "round" else name: state[name] for name in state})

    def _with(self, **settings: Any) -> Any:
        other = copy.copy(self)
        vars(other).pop("dual", None)
        vars(other).update(settings)
        return other

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self._settings}
        texts = (
            f"{name}=<{setting.size} numbers>" if np.ndim(setting) else f"{name}={setting:g}"
            for name, setting in shown.items()
        )
        return f"{type(self).__name__}({', '.join(texts)})"


def flat(z: Any) -> Vector:
    if (z := np.asarray(z)).dtype.kind == "c":
        raise TypeError(f"the vector is complex; {_ONLY_MINIMIZE}")
    return np.asarray(z, np.float64).reshape(-1)


def setting(
    name: str, given: Any, *, least: float = -math.inf, may_be_infinite: bool = False,
    may_be_complex: bool = False,
) -> Setting:  # fmt: skip
    """A checked number, or a flat copy of an array of any shape."""
    numbers = np.empty(0)
    with suppress(ValueError):  # rows of different lengths
        numbers = np.asarray(as_numpy(given))
    if (is_complex := numbers.dtype.kind == "c") and not may_be_complex:
        raise TypeError(f"{name} is complex; it must be real")
    if numbers.dtype.kind not in "biufc" or not numbers.size:
        raise TypeError(f"{name} must be a number or an array of numbers, not {given!r}")
    numbers = np.array(numbers, complex if is_complex else float, order="C")
    if np.isnan(numbers).any() or np.ma.is_masked(given):
        raise ValueError(f"{name} has NaN")
    if not (may_be_infinite or np.isfinite(numbers).all()):
        raise ValueError(f"{name} has infinity; it must be finite")
    if numbers.real.min() < least:
        raise ValueError(f"{name} must not be negative, but has {numbers.min():g}")
    return numbers.reshape(-1) if numbers.ndim else numbers.item()


def uniform(checked: Setting) -> Setting:
    """One number, if all are the same. An isotropic cost may then take a length for a vector."""
    return first if np.all(checked == (first := np.ravel(checked)[0].item())) else checked


def number(name: str, given: Any) -> float:
    if np.ndim(checked := setting(name, given, least=0)):
        raise TypeError(f"{name} must be one number, not an array")
    return float(checked)


def require_one_size(**settings: Setting) -> None:
    sizes = {name: value.size for name, value in settings.items() if np.ndim(value)}
    if len(set(sizes.values())) > 1:
        lengths = " and ".join(f"{name} has {size} entries" for name, size in sizes.items())
        raise ValueError(f"{lengths}; they must have one length")

"""Penalties on a cheap linear map of x, and sums of penalties."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Vector
from .._validation import require_integer
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..oracles.combined import Chain, Identity, OnBothParts
from ..oracles.conversion import is_complex
from ..oracles.differences import ForwardDifferences
from ..oracles.real_form import real_form
from ..rounding import Error
from .base import FAR, Cost, flat, setting
from .complex_form import complex_parts
from .elastic_net import merged
from .group_l1 import GroupL1
from .l1 import L1
from .quadratic import Quadratic
from .squares import Squares
from .stack import Stack
from .written import as_cost, at_extremes


class Term(NamedTuple):
    """cost(operator @ x), where the cost has a prox."""

    cost: Cost
    operator: Oracle


class Composite(Cost):
    """A cost whose prox may have no closed form. It can then only be the cost of x."""

    is_composite = True

    @abstractmethod
    def sized(self, size: int) -> Cost:
        """The closed form, if there is one."""

    def _closed(self, size: int) -> Cost:
        return self.dual if isinstance(closed := self.sized(size), Composite) else closed

    def conjugate(self, s: Vector) -> float:
        return self._closed(np.size(s)).conjugate(s)

    def prox(self, v: Vector, step: float) -> Vector:
        return self._closed(np.size(v)).prox(v, step)

    def bound(self, z: Vector, error: Error) -> float:
        return self._closed(z.size).bound(z, error)

    def _make_dual(self) -> Cost:
        raise TypeError(
            f"{self!r} has no prox in closed form, so it can only be a penalty on x. For a loss on "
            "D @ A @ x, solve with the operator D @ A"
        )


class Composed(Composite):
    """cost(D z). Products with D count as work, and never as products.

    Args:
        cost: Any cost, or an object with only `value` and `prox`.
        D: Anything that can be A.
    """

    def __init__(self, cost: Any, D: Any) -> None:
        self.cost, self.is_complex = as_cost(cost, "Composed's cost"), is_complex(D)
        try:
            self.operator = real_form(D) if self.is_complex else as_oracle(D)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Composed's D must be something that can be A: {error}") from error
        if self.operator.traits.noise or self.operator.traits.is_gram:
            raise TypeError("Composed's D must give exact products, with no noise= and no kernel")

    def on_real_vectors(self) -> Term:
        if not self.is_complex:
            return Term(self.cost, self.operator)
        rows, columns = self.operator.shape
        real_part = as_oracle(sp.eye_array(columns, columns // 2, format="csr"))
        return Term(complex_form(self.cost, rows // 2), Chain(self.operator, real_part))

    def sized(self, size: int) -> Cost:
        cost, operator = self.on_real_vectors()
        if (columns := operator.shape[1]) != size:
            raise ValueError(f"{self!r} takes {columns} entries, but x has {size}")
        try:
            cost.sized(operator.shape[0])
        except ValueError as error:
            raise ValueError(f"in {self!r}, {str(error).replace(' of A', ' of D')}") from None
        return self

    def value(self, z: Vector) -> float:
        self.sized((z := flat(z)).size)
        cost, operator = self.on_real_vectors()
        return cost.value(operator.matvec(z))

    def __repr__(self) -> str:
        rows, columns = (length // (1 + self.is_complex) for length in self.operator.shape)
        return f"Composed({self.cost!r}, <{rows} x {columns}>)"


class TotalVariation(Composed):
    """The weighted sum of the lengths of an array's gradient, by forward differences.

    Args:
        shape: The array's, in any number of dimensions. Differences are 0 at each far edge.
        weight: A number, or one for each entry.
        isotropic: If false, it is the sum of the absolute differences.
    """

    def __init__(self, shape: Any, weight: Any = 1, *, isotropic: bool = True) -> None:
        self.shape = tuple(shape) if np.iterable(shape) else (shape,)
        for length in self.shape or ["()"]:
            require_integer("each length in TotalVariation's shape", length or 0, 1)
        weight = setting("TotalVariation's weight", weight, least=0)
        size, axes = math.prod(self.shape), len(self.shape)
        if np.ndim(weight) and weight.size != size:
            raise ValueError(
                f"TotalVariation's weight has {weight.size} entries, but its shape has {size}"
            )
        cost: Cost = L1(np.tile(weight, axes) if np.ndim(weight) else weight)
        if isotropic and axes > 1:
            cost = GroupL1(np.tile(np.arange(size), axes), weight)
        super().__init__(cost, ForwardDifferences(self.shape))

    def __repr__(self) -> str:
        return f"TotalVariation({self.shape}, {self.cost!r})"


class Sum(Composite):
    """The sum of costs, which `a + b` also gives. It takes costs that users wrote."""

    def __init__(self, *costs: Any) -> None:
        if not costs:
            raise ValueError("a Sum needs at least one cost")
        self.parts: list[Cost] = []
        for given in costs:
            cost = as_cost(given, "each part of a Sum")
            self.parts += cost.parts if isinstance(cost, Sum) else [cost]

    def sized(self, size: int) -> Cost:
        plain, terms = split(self, size)
        return self if terms else plain

    def value(self, z: Vector) -> float:
        return sum(part.value(z) for part in self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def has_complex_data(cost: Cost) -> bool:
    parts = cost.parts if isinstance(cost, Sum) else [cost]
    return any(np.iscomplexobj(getattr(part, name)) for part in parts for name in part._settings)


def complex_form(cost: Cost, size: int) -> Cost:
    """The cost of `size` complex entries, as one of their real and then their imaginary parts."""
    if isinstance(cost, Sum):
        return Sum(*(complex_form(part, size) for part in cost.parts))
    if not isinstance(cost, Composed):
        return Sum(*complex_parts(cost, size))
    operator = cost.operator if cost.is_complex else OnBothParts(cost.operator)
    if (columns := operator.shape[1] // 2) != size:
        raise ValueError(f"{cost!r} takes {columns} entries, but x has {size}")
    return Composed(complex_form(cost.cost, operator.shape[0] // 2), operator)


def split(cost: Cost, size: int) -> tuple[Cost, list[Term]]:
    """A penalty as f(x) + sum of h_i(D_i x), where f and each h_i have a prox.

    x always lies in f's domain, so f is a constraint if there is one.
    """
    plain: list[Cost] = []
    terms: list[Term] = []
    for part in cost.parts if isinstance(cost, Sum) else [cost]:
        if isinstance(part, Composed):
            part.sized(size)
            terms += _terms_on(*part.on_real_vectors())
        elif isinstance(part, Stack) and part.is_composite:
            plain.append(_split_blocks(part, size, terms))
        else:
            plain.append(part.sized(size))
    if len(plain := _merged(plain)) > 1:
        plain.sort(key=lambda part: not _is_constraint(part, size))
    return plain[0], terms + [Term(part, Identity(size)) for part in plain[1:]]


def _terms_on(cost: Cost, operator: Oracle) -> list[Term]:
    plain, inner = split(cost, operator.shape[0])
    terms = [] if is_zero(plain) else [Term(plain, operator)]
    for h, D in inner:
        terms.append(Term(h, operator if isinstance(D, Identity) else Chain(D, operator)))
    return terms


def _split_blocks(stack: Stack, size: int, terms: list[Term]) -> Stack:
    """Returns the blocks' plain parts, and adds their terms."""
    stack.sized(size)
    blocks = []
    for (length, cost), cut in zip(stack.blocks, stack._cuts, strict=True):
        plain, own = split(cost, length)
        entries = as_oracle(sp.eye_array(length, size, k=cut.start, format="csr"))
        terms += [Term(h, Chain(D, entries)) for h, D in own]
        blocks.append((length, plain))
    return Stack(blocks)


def _merged(parts: list[Cost]) -> list[Cost]:
    """The first is the sum of all that an elastic net can hold, unless that is nothing."""
    l1 = [part for part in parts if type(part) is L1][:1]
    held = l1 + [part for part in parts if isinstance(part, Squares | Quadratic)]
    others = list(parts)
    for part in held:
        others.remove(part)
    net = merged(held)  # type: ignore[arg-type]
    return others if others and is_zero(net) else [net, *others]


def is_zero(cost: Cost) -> bool:
    match cost:
        case Quadratic():
            return not (cost._is_bounded or np.any(cost.linear) or np.any(cost.ridge))
        case L1() | Squares():
            return not (cost._is_bounded or np.any(cost.weight))
        case GroupL1():
            return not np.any(cost.weight)
    return False


def _is_constraint(cost: Cost, size: int) -> bool:
    far = FAR * np.cos(np.arange(size))
    with at_extremes():
        return max(cost.value(far), cost.value(-far)) == math.inf
    return True

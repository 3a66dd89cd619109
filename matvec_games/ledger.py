"""The counters: products, rounds, reads, and work and depth in the paper's model."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from ._compiled import dot, norm
from ._types import Array, Matrix, Vector

T = TypeVar("T")


@dataclass(frozen=True)
class Counts:
    """What a run, or one stage of it, spent.

    Attributes:
        forward: The vectors sent to A. `adjoint` counts those sent to A.T, and `matvecs` both.
        rounds: The times that a call had to wait for an earlier one.
        row_reads: The single rows read from a stored matrix or a kernel; `column_reads` likewise.
        work: Multiply-adds.
        depth: The longest chain of steps, given processors enough. It is a model's figure.
        replayed: The answers taken from a checkpoint. They are not part of `matvecs`.
        recalled: The answers taken from a memory or a warm start. Nor are they.
        stages: The same counters for each stage. Their products and work add up to the totals.
        events: What else a method counted, such as Newton steps and sketches.
    """

    forward: int = 0
    adjoint: int = 0
    rounds: int = 0
    row_reads: int = 0
    column_reads: int = 0
    work: float = 0
    depth: int = 0
    replayed: int = 0
    stages: Mapping[str, "Counts"] = field(default_factory=dict, repr=False)
    events: Mapping[str, int] = field(default_factory=dict, repr=False)
    recalled: int = 0

    @property
    def matvecs(self) -> int:
        return self.forward + self.adjoint

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and dictionaries, ready for JSON."""
        stages = {name: stage.as_dict() for name, stage in self.stages.items()}
        return {"matvecs": self.matvecs, **asdict(self), "stages": stages}

    def __add__(self, other: "Counts") -> "Counts":
        """The cost of one run after another."""
        return Counts(
            **{name: getattr(self, name) + getattr(other, name) for name in _Tally.__slots__},
            stages={
                name: self.stages.get(name, Counts()) + other.stages.get(name, Counts())
                for name in {**self.stages, **other.stages}
            },
            events=dict(Counter(self.events) + Counter(other.events)),
        )


@dataclass(slots=True)
class _Tally:
    forward: int = 0
    adjoint: int = 0
    rounds: int = 0
    row_reads: int = 0
    column_reads: int = 0
    work: float = 0
    depth: int = 0
    replayed: int = 0
    recalled: int = 0

    def values(self) -> dict[str, Any]:
        """As Python's own numbers, whatever was charged."""
        whole = {name: int(getattr(self, name)) for name in self.__slots__}
        return whole | {"work": float(self.work)}


@lru_cache(maxsize=4096)
def tree_depth(size: int) -> int:
    """ceil(log2 size), and at least one step."""
    return (int(size) - 1).bit_length() or 1


class Ledger:
    """Running counts, split by stage. The unit of work is one multiply-add."""

    def __init__(self) -> None:
        self.total = _Tally()
        self.events: Counter[str] = Counter()
        self._stages = {"iterations": _Tally()}
        self._current = self._stages["iterations"]
        self._expected: set[str] = set()
        self.counts_real_rounds = False
        """With workers, a round is a wait that took place, so the branches' rounds add up."""

    def expect(self, stages: Iterable[str], events: Iterable[str]) -> None:
        """Report these even if they stay at 0."""
        for name in stages:
            self._stages.setdefault(name, _Tally())
            self._expected.add(name)
        self.events.update(dict.fromkeys(events, 0))

    def counts(self) -> Counts:
        stages = {name: Counts(**tally.values()) for name, tally in self._stages.items()}
        used = {
            name: stage
            for name, stage in stages.items()
            if stage != Counts() or name in self._expected
        }
        return Counts(**self.total.values(), stages=used, events=dict(self.events))

    @property
    def stage_name(self) -> str:
        return next(name for name, tally in self._stages.items() if tally is self._current)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Charge what happens inside to the named stage. The innermost stage wins."""
        if name not in self._stages:
            self._stages[name] = _Tally()
        outer, self._current = self._current, self._stages[name]
        try:
            yield
        finally:
            self._current = outer

    def independently(self, *branches: Callable[[], T]) -> list[T]:
        """Run branches that do not depend on each other: depth and rounds take their maximum.

        They still run one after another. To send products together, use `Game.products`.
        """
        start = {id(tally): (tally.depth, tally.rounds) for tally in self._tallies()}
        longest = dict(start)
        answers = []
        try:
            for branch in branches:
                for tally in self._tallies():
                    tally.depth, rounds = start.get(id(tally), (0, 0))
                    tally.rounds = tally.rounds if self.counts_real_rounds else rounds
                try:
                    answers.append(branch())
                finally:
                    for tally in self._tallies():
                        depth, rounds = longest.get(id(tally), (0, 0))
                        longest[id(tally)] = max(depth, tally.depth), max(rounds, tally.rounds)
        finally:
            for tally in self._tallies():
                tally.depth, tally.rounds = longest[id(tally)]
        return answers

    def _tallies(self) -> list[_Tally]:
        return [self.total, *self._stages.values()]

    def count(self, counter: str, amount: int) -> None:
        """Add to a counter by name. Products and reads are the metered oracle's to count."""
        for tally in (self.total, self._current):
            setattr(tally, counter, getattr(tally, counter) + int(amount))

    def count_round(self, adjoint: bool, products: int) -> None:
        for tally in (self.total, self._current):
            tally.rounds += 1
            if adjoint:
                tally.adjoint += products
            else:
                tally.forward += products

    def charge(self, work: float, depth: int) -> None:
        total, current = self.total, self._current
        total.work += work
        total.depth += depth
        current.work += work
        current.depth += depth

    def elementwise(self, size: int, passes: int = 1) -> None:
        self.charge(size * passes, passes)

    def reduction(self, size: int, passes: int = 1) -> None:
        self.charge(size * passes, tree_depth(size) * passes)

    def reductions(self, *sizes: int) -> None:
        """Several that do not depend on each other."""
        self.charge(sum(sizes), tree_depth(max(sizes)))

    def product(self, entries: int, inner: int) -> None:
        """A product with so many multiply-adds, in sums of `inner` terms."""
        self.charge(entries, tree_depth(inner))

    def factorisation(self, size: int, times: float = 1) -> None:
        """Cholesky's size^3 / 6 multiply-adds, at the depth of the model's parallel inverse.

        Other factorisations cost so many `times` that.
        """
        self.charge(times * size**3 / 6, tree_depth(size) ** 2)

    def eigendecomposition(self, size: int) -> None:
        """The symmetric QR algorithm with vectors: 4.5 size^3 multiply-adds.

        Its reduction takes `size` reflections in turn, and about two sweeps find each value.
        """
        self.charge(4.5 * size**3, 3 * size * tree_depth(size))

    def dot(self, a: Vector, b: Vector) -> float:
        self.charge(a.size, tree_depth(a.size))
        return dot(a, b)

    def norm(self, a: Vector) -> float:
        self.charge(a.size, tree_depth(a.size))
        return norm(a)

    def add(self, a: Vector, factor: float, b: Vector) -> Vector:
        """Return a + factor * b."""
        self.charge(a.size, 1)
        return a + factor * b

    def multiply(self, factor: float | Array, a: Vector) -> Vector:
        self.elementwise(a.size)
        return factor * a

    def mix(self, a: Vector, share: float, b: Vector) -> Vector:
        """Return (1 - share) * a + share * b."""
        self.elementwise(a.size, 2)
        return a + share * (b - a)

    def to_ball(self, x: Vector) -> Vector:
        """Project onto the unit ball."""
        length = self.norm(x)
        return x if length <= 1 else self.multiply(1 / length, x)

    def apply(self, matrix: Matrix, v: Vector) -> Vector:
        """Return matrix @ v for a matrix that the method itself holds."""
        self.charge(matrix.size, tree_depth(matrix.shape[1]))
        return np.asarray(matrix @ v)

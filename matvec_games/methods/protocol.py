"""What the driver needs from a method, and what a method needs from a problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

from ..game import Candidate, Feature, Game

MARGINS = frozenset({Feature.intercept, Feature.nu})
"""The other row sets of the paper's game, which any method built on `game.rows` takes."""


@runtime_checkable
class Method(Protocol):
    """Settings, and a generator of candidates. The driver owns limits and the certificate.

    No base class is needed. A method may also have a `name`, for reports; `needs`, a `Needs`; and
    `check(game)`, to refuse a game for a reason of its own before any product is paid for.
    """

    def iterate(self, game: Game) -> Iterator[Candidate]:
        """Yield ever better candidates. Returning ends the run as stalled."""


@dataclass(frozen=True)
class Needs:
    """What a method can solve, and what it needs from the oracle.

    Attributes:
        takes: The features that a problem may have. By default, an intercept and nu.
        rows: Whether it reads single rows, and so needs an oracle that has them.
        columns: Whether it reads single columns.
        prefers_rows: Whether it reads rows where it can. A checkpoint of a run that reads rows
            keeps the best pair only, since there are no products to replay.
    """

    takes: frozenset[Feature] = MARGINS
    rows: bool = False
    columns: bool = False
    prefers_rows: bool = False


class BaseMethod(ABC):
    """The one form in which the driver sees a method."""

    needs: ClassVar[Needs] = Needs()
    name: ClassVar[str]

    @abstractmethod
    def iterate(self, game: Game) -> Iterator[Candidate]: ...

    @property
    def reads_rows(self) -> bool:
        return self.needs.rows or self.needs.prefers_rows

    def check(self, game: Game) -> None:
        """Refuse a game that this method cannot take, before any product."""
        if refused := sorted(game.problem.features - self.needs.takes):
            raise ValueError(f"{self.name} does not take {' or '.join(refused)}; use method='auto'")
        if self.needs.rows or self.needs.columns:
            game.oracle.require(self.name, columns=self.needs.columns)


class UsersMethod(BaseMethod):
    """Any object with `iterate`. This is the one place that looks for its optional members."""

    def __init__(self, method: Any) -> None:
        self._method, self._check = method, getattr(method, "check", None)
        needs = getattr(method, "needs", None)
        needs = needs if isinstance(needs, Needs) else Needs()
        if getattr(method, "reads_rows", False):
            needs = replace(needs, prefers_rows=True)
        vars(self).update(needs=needs, name=getattr(method, "name", type(method).__name__))

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return iter(self._method.iterate(game))

    def check(self, game: Game) -> None:
        super().check(game)
        if self._check:
            self._check(game)


def adapted(method: Any) -> BaseMethod:
    if isinstance(method, type) or not isinstance(method, Method):
        raise TypeError(
            f"method must be a name or a settings object such as Subspace(), not {method!r}"
        )
    return method if isinstance(method, BaseMethod) else UsersMethod(method)

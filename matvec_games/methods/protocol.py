"""What the driver needs from a method, and what a method needs from a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

from ..game import Candidate, Feature, Game
from ..game.problem import Problem
from ..game.released import features_of

MARGINS = frozenset({Feature.intercept, Feature.nu})

NAMED: dict[str, Any] = {}
"""The methods that can be asked for by name. The package fills it when it is imported."""


def any_costs(problem: Problem) -> bool:
    return True


def has_isotropic_cost(problem: Problem) -> bool:
    return problem.x_cost.isotropic is not None or problem.y_cost.isotropic is not None


def has_jacobians(problem: Problem) -> bool:
    return problem.x_cost.has_jacobian and problem.y_cost.has_jacobian


def on_unit_ball(problem: Problem) -> bool:
    return problem.is_on_unit_ball


def on_uncapped_rows(problem: Problem) -> bool:
    return problem.is_on_unit_ball and not problem.y_cost.is_capped


def on_simplices(problem: Problem) -> bool:
    costs = problem.x_cost, problem.y_cost
    return problem.is_between_mixtures and not any(cost.is_capped for cost in costs)


def any_margin(problem: Problem) -> bool:
    return problem.is_on_unit_ball or problem.is_soft_margin


def papers_game(problem: Problem) -> bool:
    return on_uncapped_rows(problem) and problem.y_cost.balance is None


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
        takes: Without `costs`, the features that a problem may have. By default, the method is
            offered the paper's game, with an intercept and nu.
        rows: Whether it reads single rows, and so needs an oracle that has them.
        columns: Whether it reads single columns.
        prefers_rows: Whether it reads rows where it can. A checkpoint of a run that reads rows
            keeps the best pair only, since there are no products to replay.
        costs: Says, from a problem's `x_cost` and `y_cost`, whether the method takes it.
        gram: With `costs`, whether it also takes a `GramOracle`.
    """

    takes: frozenset[Feature] = MARGINS
    rows: bool = False
    columns: bool = False
    prefers_rows: bool = False
    costs: Callable[[Problem], bool] | None = None
    gram: bool = False


class BaseMethod(ABC):
    """The one form in which the driver sees a method."""

    needs: ClassVar[Needs] = Needs(costs=on_unit_ball)
    name: ClassVar[str]

    @abstractmethod
    def iterate(self, game: Game) -> Iterator[Candidate]: ...

    @property
    def reads_rows(self) -> bool:
        return self.needs.rows or self.needs.prefers_rows

    def takes(self, problem: Problem) -> bool:
        if self.needs.costs is None:
            return (features := features_of(problem)) is not None and features <= self.needs.takes
        return self.needs.costs(problem) and (self.needs.gram or problem.space.has_coordinates)

    def suits(self, problem: Problem) -> bool:
        """Whether it is worth recommending."""
        is_slow = hasattr(self, "memory") and not (
            self.needs.prefers_rows or has_jacobians(problem)
        )
        return self.takes(problem) and not (self.needs.rows or is_slow)

    def check(self, game: Game) -> None:
        """Refuse a game that this method cannot take, before any product."""
        if not self.takes(problem := game.problem):
            others = [n for n, m in NAMED.items() if m.suits(problem)][:2]
            costs = "this pair of costs"
            what = " with ".join(sorted(features_of(problem) or [costs]))
            raise ValueError(
                f"{self.name} does not take {what}; use method={' or '.join(map(repr, others))}"
            )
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


def resolve_method(method: str | Method) -> Method:
    if isinstance(method, str):
        if method not in NAMED:
            raise ValueError(f"unknown method {method!r}; choose one of {', '.join(NAMED)}")
        return NAMED[method]  # type: ignore[no-any-return]
    adapted(method)
    return method

"""What changes during a run. Each piece has one owner, and is written only through its methods."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Vector
from .problem import Problem
from .sizes import Sizes
from .tolerance import Tolerance


class Candidate(NamedTuple):
    """Points with the bounds claimed for them; build one with `Game.candidate`.

    Either half may be missing. An empty candidate only lets the driver check its limits.
    """

    x: Vector | None = None
    upper: float = math.inf
    """The bound that x proves; on the unit ball, that x / |x| proves."""
    y: Vector | None = None
    lower: float = -math.inf


class Claims:
    """The best points that the method has offered, with the bounds that it claims for them.

    A checkpoint's pair is kept out, so that a resumed run repeats the first one's queries.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.x: Vector | None = None
        self.y: Vector | None = None
        self.upper, self.lower = math.inf, -math.inf
        if problem.columns.holds_origin:
            self.upper = problem.rows.support(np.zeros(problem.rows.size))
        self.withdrawals = 0

    def offer(self, candidate: Candidate) -> None:
        x, upper, y, lower = candidate
        if x is not None and upper < self.upper and (x := self._problem.placed(x)) is not None:
            self.x, self.upper = x, upper
        if y is not None and lower > self.lower and math.isfinite(y.sum()):
            self.y, self.lower = y.copy(), lower

    def correct(self, upper: float, lower: float) -> None:
        """Replace the claims by what real products showed."""
        self.upper, self.lower = upper, lower

    def withdraw_y(self) -> None:
        """Let the next y count even if it looks no better, as where rounding hides its merit."""
        self.y, self.lower = None, -math.inf
        self.withdrawals += 1


class Start:
    """The pair that the next method starts from."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.is_warm = problem, False
        self.x, self.y = problem.columns.centre(), problem.rows.centre()

    def move_to(self, x: Vector | None, y: Vector | None) -> None:
        self.is_warm = True
        if y is not None:
            self.y = self._problem.rows.feasible(y)
        if x is not None and (placed := self._problem.placed(x)) is not None:
            self.x = self._problem.columns.feasible(placed)


class Report:
    """What the methods have to tell the user."""

    def __init__(self) -> None:
        self.ran: list[str] = []
        self.notes: list[str] = []
        self.leading_terms: Any = None

    def announce(self, method: str) -> None:
        if self.ran[-1:] != [method]:
            self.ran.append(method)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def cite(self, leading_terms: Any) -> None:
        self.leading_terms = leading_terms


@dataclass(frozen=True)
class RunState:
    tolerance: Tolerance
    rng: np.random.Generator
    claims: Claims
    start: Start
    sizes: Sizes
    report: Report = field(default_factory=Report)

    @classmethod
    def fresh(cls, problem: Problem, tolerance: Tolerance, rng: np.random.Generator) -> "RunState":
        return cls(tolerance, rng, Claims(problem), Start(problem), Sizes(problem))

    def target(self, lower: float) -> float:
        """The gap that ends the run, given a lower bound."""
        target = self.tolerance.at(lower, self.sizes.spread)
        # Where all payoffs are equal, their spread is 0 and only rounding is left.
        return max(target, self.sizes.payoff_rounding) if self.tolerance.of_spread else target

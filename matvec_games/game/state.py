"""What changes during a run. Each piece has one owner, and is written only through its methods."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._types import Vector
from .bounds import claimed
from .centring import CentredProducts
from .error import ProductError
from .feasibility import Feasibility
from .payoffs import Payoffs
from .problem import Problem
from .resolution import Resolution
from .sizes import Sizes
from .tolerance import Goal, Tolerance


class Candidate(NamedTuple):
    """Points with the bounds claimed for them; build one with `Game.candidate`.

    Either half may be missing. An empty candidate only lets the driver check its limits.
    """

    x: Vector | None = None
    upper: float = math.inf
    """The bound that x proves, or a multiple of it; on the unit ball, x / |x|."""
    y: Vector | None = None
    lower: float = -math.inf


class Claims:
    """The best points that the method has offered, with the bounds that it claims for them.

    A checkpoint's pair is kept out, so that a resumed run repeats the first one's queries.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.withdrawals = problem, 0
        x, scores = (np.zeros(size) for size in problem.shape[::-1])
        self.at_origin = math.inf
        """The upper bound of x = 0, whose product is known for nothing."""
        if problem.x_cost.value(x) < math.inf:
            self.at_origin = sum(claimed(problem, False, x, scores))
        self.forget()

    def forget(self) -> None:
        self.x: Vector | None = None
        self.y: Vector | None = None
        self.upper, self.lower = self.at_origin, -math.inf
        self.restricted_gap = math.inf
        """The least restricted duality gap, where the whole one may never close."""
        self.nearest_x: Vector | None = None
        """The x to return while none has a finite bound."""

    def offer(self, candidate: Candidate) -> None:
        x, upper, y, lower = candidate
        if x is not None and upper < self.upper and (x := self._problem.placed(x)) is not None:
            self.x, self.upper = x, upper
        if y is not None and lower > self.lower and math.isfinite(y.sum()):
            self.y, self.lower = y.copy(), lower

    def correct(self, upper: float, lower: float) -> None:
        """Replace the claims by what real products showed."""
        self.upper, self.lower = min(upper, self.at_origin), lower

    def withdraw_y(self) -> None:
        """Let the next y count even if it looks no better, as where rounding hides its merit."""
        self.y, self.lower = None, -math.inf
        self.withdrawals += 1


class Start:
    """The pair that the next method starts from."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.reset()

    def reset(self) -> None:
        problem, self.is_warm, (n, d) = self._problem, False, self._problem.shape
        self.x, self.y = problem.x_cost.start(d), problem.y_cost.start(n)

    def move_to(self, x: Vector | None, y: Vector | None) -> None:
        self.is_warm |= x is not None or y is not None
        if y is not None:
            self.y = self._problem.feasible(True, y)
        if x is not None and (placed := self._problem.placed(x)) is not None:
            self.x = self._problem.feasible(False, placed)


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


class RunState:
    def __init__(self, problem: Problem, tolerance: Tolerance, rng: np.random.Generator) -> None:
        self._problem, self.tolerance, self.rng, self.report = problem, tolerance, rng, Report()
        self.claims, self.start = Claims(problem), Start(problem)
        self.products, self.error = (
            CentredProducts(problem.without_terms),
            ProductError(problem.oracle),
        )
        self.sizes, self.payoffs = (
            Sizes(problem, self.products),
            Payoffs(problem.oracle, self.error),
        )
        self.goal = Goal(tolerance, self.payoffs)
        self.feasibility = Feasibility(problem, self.goal)
        self.resolution = Resolution(problem, self.sizes, self.payoffs)
        self.salvage: Callable[[], None] | None = None
        """Offers the best that unfinished work allows, for no product, if the run is cut short."""

    def forget_answers(self) -> None:
        """Drop what was learnt from products that have turned out to be another matrix's."""
        self.claims.forget()
        self.start.reset()
        self.feasibility.forget()
        self.goal.forget()
        self.salvage = self.sizes.known_columns = None
        vars(self.products).pop("mean_row", None)

    def survey(self) -> None:
        """Learn what A's traits and stored entries show."""
        self.sizes.measure()
        if self._problem.is_between_mixtures:
            self.payoffs.survey()

    def probe(self) -> tuple[Vector, Vector]:
        """Size up A by one random product. A free worker gets the one that methods begin with."""
        stream = np.random.default_rng(self.rng.integers(1 << 62))  # A may be drawn from our seed
        x = stream.standard_normal(self._problem.oracle.shape[1])
        answer, _ = self._problem.oracle.products(x, self._first_query())
        self.sizes.measure(x, answer)
        self.error.see_probe(answer)
        return x, answer

    def _first_query(self) -> Vector | None:
        """y's start; or if that is 0, as under a squared loss, the line on which y leaves it."""
        problem, y = self._problem.without_terms, self._problem.terms.top(self.start.y)
        if (
            not problem.oracle.traits.is_concurrent
            or problem.oracle.remaining < 2
            or problem.batch > 1
        ):
            return None
        if not y.any() and (isotropic := problem.y_cost.isotropic):
            y = y + isotropic.linear
        return None if not y.any() else y if problem.signs is None else problem.signs[0] * y

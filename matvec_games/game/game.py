"""What a method is given: a view of the fixed problem and of the run's state."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._types import Matrix, Vector
from ..costs import Ball
from ..costs.base import Cost
from ..costs.row_set import RowSet
from ..costs.written import Written
from ..oracles.meter import MeteredOracle, OwnMatrix
from .problem import Problem
from .released import as_domain
from .state import Candidate, RunState
from .tolerance import Tolerance

_WIDER_RADIUS = 1e4


class Game:
    """One solve as a method sees it: counted products, both players' costs, and the progress.

    It holds no state of its own. The constructor starts a fresh run on the unit ball.

    Attributes:
        shape: The lengths of y and x.
        x_cost: The cost of the column player, who minimises.
        y_cost: The cost of the row player, who maximises.
        oracle: The meter, whose `traits` say what A offers.
        ledger: Arithmetic that charges work and depth.
        rng: The run's only source of randomness.
    """

    def __init__(
        self, oracle: MeteredOracle, rows: RowSet, tolerance: Tolerance, rng: np.random.Generator
    ) -> None:
        problem = Problem(oracle, rows, Ball())
        self._view(problem, RunState(problem, tolerance, rng))

    @classmethod
    def of(cls, problem: Problem, state: RunState) -> "Game":
        game = cls.__new__(cls)
        game._view(problem, state)
        return game

    def _view(self, problem: Problem, state: RunState) -> None:
        self.problem, self.state = problem, state
        self.oracle, self.ledger = problem.oracle, problem.oracle.ledger
        self.x_cost, self.y_cost, self.shape = problem.x_cost, problem.y_cost, problem.shape
        self.tolerance, self.rng, self.sizes = state.tolerance, state.rng, state.sizes
        self.payoffs = state.payoffs

    @property
    def row_set(self) -> RowSet:
        """`y_cost`, for the methods that take only a `RowSet`."""
        return cast(RowSet, self.y_cost)

    @cached_property
    def rows(self) -> Any:
        """`y_cost` as a `Domain`, for programs that were written before costs."""
        return as_domain(self.y_cost, self.shape[0])

    @cached_property
    def columns(self) -> Any:
        """`x_cost` as a `Domain`."""
        return as_domain(self.x_cost, self.shape[1])

    @property
    def own_costs(self) -> tuple[Any, Any]:
        """The objects that the user wrote: x's cost, and y's cost or the loss.

        A built-in cost stands for itself.
        """
        x, y = (
            next((c.cost for c in (cost, cost.dual) if type(c) is Written), cost)
            for cost in (self.x_cost, self.y_cost)
        )
        return x, y

    def matvec(self, x: Vector) -> Vector:
        """A @ x, with the samples centred if there is an intercept. A repeat is not paid twice."""
        return self.problem.terms.extended(False, x, self.state.products.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        """The adjoint of `matvec`."""
        top = self.problem.terms.top(y)
        self.sizes.see_gradient(top, gradient := self.state.products.rmatvec(top))
        return self.problem.terms.extended(True, y, gradient)

    def matmat(self, X: Matrix) -> Matrix:
        """`matvec` on every column, as one block."""
        return self.products(X, None)[0]

    def rmatmat(self, Y: Matrix) -> Matrix:
        """`rmatvec` on every column, as one block."""
        return self.products(None, Y)[1]

    @property
    def without_terms(self) -> "Game":
        """The same run, for the products of A alone."""
        return Game.of(self.problem.without_terms, self.state)

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        """A @ x and A.T @ y as one round, which with `workers` is really sent together.

        Either may be a block of columns, or None. More calls than workers take more rounds.
        """
        return self.problem.terms.products(self._own_products, x, y)

    def _own_products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        scores, gradient = self.state.products.products(x, y)
        if y is not None and y.ndim == 1:
            self.sizes.see_gradient(y, gradient)
        return scores, gradient

    def recalled(self, adjoint: bool) -> list[tuple[Vector, Vector]]:
        """Earlier runs' queries and answers of `matvec` or `rmatvec`, oldest first; only to read.

        They cost nothing and prove nothing. Without `remember` there are none. For several batch
        they are products with the samples themselves.
        """
        pairs, terms = self.state.products.recalled(adjoint), self.problem.terms
        if adjoint:
            return [(terms.joined(y), gradient) for y, gradient in pairs]
        return [(x, terms.extended(False, x, scores)) for x, scores in pairs]

    @property
    def mean_row(self) -> Vector:
        return self.state.products.mean_row

    def candidate(
        self,
        x: Vector | None = None,
        Ax: Vector | None = None,
        y: Vector | None = None,
        ATy: Vector | None = None,
        *,
        unit: float = 1.0,
    ) -> Candidate:
        """Claim bounds from products, real or recombined, that were divided by `unit`.

        On the unit ball, x may have any length.
        """
        uppers, lowers = [math.inf], [math.inf]
        if x is not None and Ax is not None:
            uppers = self._objectives(False, x, self._restored(Ax, unit))
            self.ledger.reductions(x.size, Ax.size)
        if y is not None and ATy is not None:
            lowers = self._objectives(True, y, self._restored(ATy, unit))
            self.ledger.reduction(ATy.size)
        if len(uppers) == len(lowers) > 1:
            return self.joint_candidate(x, np.array(uppers), y, -np.array(lowers))
        return Candidate(x, sum(uppers), y, -sum(lowers))

    def _objectives(self, adjoint: bool, point: Vector, product: Vector) -> list[float]:
        if (batch := self.problem.batch) == 1:
            return [self.objective(adjoint, point, product)]
        parts = zip(np.split(point, batch), np.split(product, batch), strict=True)
        return [self.objective(adjoint, *part, member) for member, part in enumerate(parts)]

    def objective(self, adjoint: bool, point: Vector, product: Vector, member: int = 0) -> float:
        """Half of a candidate: the upper bound of an x, or minus the lower bound of a y."""
        return self.state.feasibility.objective(adjoint, point, product, member)

    def tilted(self, adjoint: bool, point: Vector, cost: Cost | None = None) -> Cost:
        """The cost for y, or x, to step on near this point, so that the other can prove a bound.

        If the point is in other units, `cost` is the player's cost in those.
        """
        cost = cost or (self.y_cost if adjoint else self.x_cost)
        return self.state.feasibility.tilted(adjoint, cost, point, self.gap)

    def _restored(self, product: Vector, unit: float) -> Vector:
        return product if unit == 1 else self.ledger.multiply(unit, product)

    def targets(self, lower: Vector) -> Vector:
        """Each member of a batch meets a relative tolerance, and its share of an absolute one."""
        return np.array([self.state.goal.target(bound, lower.size) for bound in lower.tolist()])

    def joint_candidate(self, X: Any, upper: Vector, Y: Any, lower: Vector) -> Candidate:
        """One claim for a batch. While a member is outside its tolerance, it cannot end the run."""
        gaps, allowed = upper - lower, self.targets(lower)
        total, floor = float(upper.sum()), float(lower.sum())
        if lower.size > 1 and (gaps > allowed).any() and math.isfinite(total - floor):
            excess = float((gaps / np.maximum(allowed, gaps / 2 + 1e-300)).max())
            floor = min(floor, total - excess * self.target(total))
        return Candidate(X if X is None else X.ravel(), total, Y if Y is None else Y.ravel(), floor)

    @property
    def lower(self) -> float:
        """The best lower bound among the candidates yielded so far."""
        return self.state.claims.lower

    @property
    def upper(self) -> float:
        """The best upper bound among the candidates yielded so far."""
        return self.state.claims.upper

    @property
    def best_x(self) -> Vector | None:
        """The x behind `upper`, if a candidate has had one."""
        return self.state.claims.x

    @property
    def best_y(self) -> Vector | None:
        return self.state.claims.y

    def withdraw_y(self) -> None:
        """Let the next y count even if it looks no better, as where rounding hides its merit."""
        self.state.claims.withdraw_y()

    def if_cut_short(self, salvage: Callable[[], None] | None) -> None:
        """Name what may `observe` unfinished work, for no product, if a limit ends the run."""
        self.state.salvage = salvage

    @property
    def unit_roundoff(self) -> float:
        """That of the dtype which the oracle's answers show."""
        return self.state.error.unit

    @property
    def gap(self) -> float:
        """The duality gap, or the restricted one where the run may have to settle for that."""
        return min(self.upper - self.lower, self.state.claims.restricted_gap)

    def target(self, lower: float | None = None) -> float:
        """The gap that will end the run, given a lower bound (by default the best one)."""
        return self.state.goal.target(self.lower if lower is None else lower)

    def aim_wide(self) -> None:
        """More digits will cost little, so do not settle early for a restricted duality gap.

        On an ill-conditioned problem that gap can close far from the solution.
        """
        self.state.goal.wider_radius = _WIDER_RADIUS

    def settle_cost(self, least: float = 0.0, most: float = math.inf) -> None:
        """Under `cost="measure"`, take the times so far as the cost, if that is below `most`.

        It is raised to `least`, below which a repeat of the run would have begun in another way.
        """
        if (cost := self.oracle.settle_cost(least, most)) is not None:
            self.note(f"a product was measured at cost={cost:.3g}; declare that to repeat this run")

    def observe(self, candidate: Candidate) -> None:
        """Take in a candidate. The driver does so for each one that a method yields."""
        self.state.claims.offer(candidate)

    @property
    def start_x(self) -> Vector:
        """Where to start: the user's warm start, or the cost's own start."""
        return self.state.start.x

    @property
    def start_y(self) -> Vector:
        """Where to start: the user's warm start, or the cost's own start."""
        return self.state.start.y

    @property
    def is_warm(self) -> bool:
        return self.state.start.is_warm

    def start_from(self, x: Vector | None, y: Vector | None) -> None:
        self.state.start.move_to(x, y)

    def start_from_best(self) -> None:
        """Let the next method take over where the last one got to."""
        self.start_from(self.state.claims.x, self.state.claims.y)

    @property
    def row_norm(self) -> float:
        """The known bound on the rows' norms, or an estimate from eight counted products."""
        return self.sizes.row_norm(self.rng)

    @row_norm.setter
    def row_norm(self, bound: float) -> None:
        self.sizes.correct_row_norm(bound)

    @property
    def scale(self) -> float:
        """The median row norm, after centring."""
        return self.sizes.scale

    def resolution(self, y: Vector) -> float:
        """The error to expect in bounds near y, from rounding and from the oracle's noise."""
        return self.state.resolution.near(y, self.lower) + 2 * self.oracle.noise

    def announce(self, method: str) -> None:
        """Record that this method takes over, for `Result.method`."""
        self.state.report.announce(method)

    def note(self, text: str) -> None:
        """Add a line to the report."""
        self.state.report.note(text)

    def cite(self, leading_terms: Any) -> None:
        """Give the report a theorem's leading terms, to set beside the counts."""
        self.state.report.leading_terms = leading_terms

    @property
    def ran(self) -> list[str]:
        return self.state.report.ran

    @property
    def notes(self) -> list[str]:
        return self.state.report.notes

    def on_copy(self, matrix: Matrix, *, share_claims: bool = True) -> "Game":
        """The same run, on a copy of A that the method holds. Its products are not counted."""
        problem = replace(self.problem, oracle=OwnMatrix(matrix, self.oracle))
        copy = _surveyed(problem, self.tolerance, self.rng)
        copy.state.start, copy.state.report = self.state.start, self.state.report
        if problem.is_unnormalised:
            self.sizes.known_columns = copy.sizes.columns
        if share_claims:
            copy.state.claims, copy.state.goal = self.state.claims, self.state.goal
            copy.state.feasibility = self.state.feasibility
            copy.sizes.scale = self.scale or copy.scale  # so that both count the same values as 0
        return copy

    def subgame(self, matrix: Matrix, rows: Any, columns: Any, tolerance: Tolerance) -> "Game":
        """Another game, on a matrix that the method holds. Its caller must `observe` for it."""
        problem = Problem(OwnMatrix(matrix, self.oracle), rows, columns)
        return _surveyed(problem, tolerance, self.rng)

    def with_costs(self, x_cost: Cost, y_cost: Cost, tolerance: Tolerance) -> "Game":
        """Another game on the same meter and report. Its caller must `observe` for it."""
        other = _surveyed(Problem(self.oracle, y_cost, x_cost), tolerance, self.rng)
        other.state.report = self.state.report
        return other


def _surveyed(problem: Problem, tolerance: Tolerance, rng: np.random.Generator) -> Game:
    state = RunState(problem, tolerance, rng)
    state.survey()
    if state.sizes.needs_probe:
        state.probe()
    return Game.of(problem, state)

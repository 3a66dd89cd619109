"""What a method is given: a view of the fixed problem and of the run's state."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from .._types import Matrix, Vector
from ..oracles.meter import MeteredOracle, OwnMatrix
from .domain import Domain, Feature
from .problem import Problem
from .row_set import RowSet
from .state import Candidate, Claims, RunState
from .tolerance import Tolerance
from .unit_ball import UnitBall


class Game:
    """One solve as a method sees it: counted products, both players' sets, and the progress.

    It holds no state of its own. The constructor starts a fresh run on the unit ball.

    Attributes:
        shape: The lengths of y and x.
        rows: The row player's domain.
        columns: The column player's domain.
        oracle: The meter, whose `traits` say what A offers.
        ledger: Arithmetic that charges work and depth.
        rng: The run's only source of randomness.
    """

    def __init__(
        self, oracle: MeteredOracle, rows: RowSet, tolerance: Tolerance, rng: np.random.Generator
    ) -> None:
        problem = Problem(oracle, rows, UnitBall(oracle.shape[1]))
        self._view(problem, RunState.fresh(problem, tolerance, rng))

    @classmethod
    def of(cls, problem: Problem, state: RunState) -> "Game":
        game = cls.__new__(cls)
        game._view(problem, state)
        return game

    def _view(self, problem: Problem, state: RunState) -> None:
        self.problem, self.state = problem, state
        self.oracle, self.ledger = problem.oracle, problem.oracle.ledger
        self.rows, self.columns = cast(RowSet, problem.rows), problem.columns
        self.shape = (problem.rows.size, problem.columns.size)
        self.tolerance, self.rng, self.sizes = state.tolerance, state.rng, state.sizes
        self._is_zero_sum = Feature.zero_sum in problem.features

    def matvec(self, x: Vector) -> Vector:
        """A @ x, with the samples centred if there is an intercept. A repeat is not paid twice."""
        return self.sizes.products.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        """The adjoint of `matvec`."""
        return self.sizes.products.rmatvec(y)

    def matmat(self, X: Matrix) -> Matrix:
        """`matvec` on every column, as one block."""
        return self.sizes.products.matmat(X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        """`rmatvec` on every column, as one block."""
        return self.sizes.products.rmatmat(Y)

    @property
    def mean_row(self) -> Vector:
        return self.sizes.products.mean_row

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
        upper, lower, ledger = math.inf, -math.inf, self.ledger
        if x is not None and Ax is not None:
            upper = self.problem.upper(x, self._restored(Ax, unit))
            ledger.reductions(x.size, Ax.size)
        if y is not None and ATy is not None:
            lower = self.problem.lower(y, self._restored(ATy, unit))
            ledger.reduction(ATy.size)
        return Candidate(x, upper, y, lower)

    def _restored(self, product: Vector, unit: float) -> Vector:
        product = product if unit == 1 else self.ledger.multiply(unit, product)
        if self._is_zero_sum:
            self.sizes.see_payoffs(product)
        return product

    @property
    def lower(self) -> float:
        """The best lower bound among the candidates yielded so far."""
        return self.state.claims.lower

    @property
    def upper(self) -> float:
        """The best upper bound among the candidates yielded so far."""
        return self.state.claims.upper

    def target(self, lower: float | None = None) -> float:
        """The gap that will end the run, given a lower bound (by default the best one)."""
        return self.state.target(self.lower if lower is None else lower)

    def observe(self, candidate: Candidate) -> None:
        """Take in a candidate. The driver does so for each one that a method yields."""
        self.state.claims.offer(candidate)

    @property
    def start_x(self) -> Vector:
        """Where to start: the user's warm start, or the domain's centre."""
        return self.state.start.x

    @property
    def start_y(self) -> Vector:
        """Where to start: the user's warm start, or the domain's centre."""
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
        return self.sizes.resolution(y, self.lower) + 2 * self.oracle.noise

    def announce(self, method: str) -> None:
        """Record that this method takes over, for `Result.method`."""
        self.state.report.announce(method)

    def note(self, text: str) -> None:
        """Add a line to the report."""
        self.state.report.note(text)

    @property
    def ran(self) -> list[str]:
        return self.state.report.ran

    @property
    def notes(self) -> list[str]:
        return self.state.report.notes

    def on_copy(self, matrix: Matrix, *, share_claims: bool = True) -> "Game":
        """The same run, on a copy of A that the method holds. Its products are not counted."""
        problem = replace(self.problem, oracle=OwnMatrix(matrix, self.oracle))
        claims = self.state.claims if share_claims else Claims(problem)
        state = replace(self.state, sizes=self.sizes.for_copy(problem), claims=claims)
        return _measured(problem, state)

    def subgame(
        self, matrix: Matrix, rows: Domain, columns: Domain, tolerance: Tolerance
    ) -> "Game":
        """Another game, on a matrix that the method holds. Its caller must `observe` for it."""
        problem = replace(
            self.problem, oracle=OwnMatrix(matrix, self.oracle), rows=rows, columns=columns
        )
        return _measured(problem, RunState.fresh(problem, tolerance, self.rng))


def _measured(problem: Problem, state: RunState) -> Game:
    state.sizes.measure()
    if state.sizes.needs_probe:
        probe = state.rng.standard_normal(problem.oracle.shape[1])
        state.sizes.measure(probe, problem.oracle.matvec(probe))
    return Game.of(problem, state)

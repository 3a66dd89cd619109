"""The paper's two algorithms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._validation import require_choice, require_integer, require_positive
from ...ball import BallAnswer, BallNewton, BallParameters, SampleReuse
from ...ball.acceleration import BallOracle
from ...ball.frugal import FrugalBall, PlainCG
from ...ball.newton import SolverFactory
from ...ball.theory import cited_terms
from ...game import Candidate, Game, SoftmaxPoint
from ...game.unit_game import UnitGame
from ..protocol import BaseMethod, Needs, on_uncapped_rows
from .ball_stages import ball_stages

_CHAIN_EVENTS = (
    "sketches T",
    "Newton steps",
    "linear solves",
    "outer iterations",
    "inner iterations",
)


@dataclass(frozen=True)
class BallAcceleration(BaseMethod):
    """Karmarkar, O'Carroll and Sidford's Theorem 1.2 (`core="fmm"`) or 1.3 (`core="svrg"`).

    A gap of eps takes about (R / eps)^(2/3) products, up to logarithms, for rows of norm at most
    R. Every reduction, the radius and the floor on the regularisation are the paper's; loops stop
    on measured residuals instead of after the proofs' lengths. docs/paper.md lists each departure.

    Attributes:
        core: "fmm" factors the sketched system, and "svrg" iterates on it.
        reuse_sketch: Keep one T and one A @ T; if false, pay for a new one at each centre.
        sketch_factor: The sketches' size, as a multiple of k = 1 / (temperature * floor). With no
            `eps` given, full sketches start small, and grow as the regularisation nears its floor.
        per_column: Nonzeros in each column of S and of T^T.
        iteration: "cg" for flexible conjugate gradients, or the paper's "richardson".
        noise: Add Uniform[-noise, noise] to each coordinate of each solve, as in Lemma 6.1.
        accuracy: Of the ball oracle, between 0 and 1.
        linear_solver: In place of the sketches: takes a centre's `SoftmaxPoint`, and returns a
            `LinearSolver` for its Hessian.
        sketch: "full" is the theorem's algorithm, and "none" puts plain CG in the sketched
            solver's place. "adaptive" tries gradient steps and CG first, and draws the sketch once
            they have cost as much as it would. The name "ball-fmm" runs "adaptive".
    """

    needs: ClassVar[Needs] = Needs(costs=on_uncapped_rows)
    core: str = "fmm"
    reuse_sketch: bool = True
    sketch_factor: float = 3.0
    per_column: int = 4
    iteration: str = "cg"
    noise: float = 0.0
    accuracy: float = 0.9
    linear_solver: SolverFactory | None = None
    sketch: str = "full"

    def __post_init__(self) -> None:
        require_choice("sketch", self.sketch, ("adaptive", "full", "none"))
        require_choice("core", self.core, ("fmm", "svrg"))
        require_choice("iteration", self.iteration, ("cg", "richardson"))
        require_positive("sketch_factor", self.sketch_factor)
        require_integer("per_column", self.per_column, 1)
        require_positive("noise", self.noise, or_zero=True)
        require_positive("accuracy", self.accuracy)
        if self.accuracy >= 1:
            raise ValueError(f"accuracy must be below 1, not {self.accuracy}")
        if self.linear_solver is not None and not callable(self.linear_solver):
            raise TypeError("linear_solver must be a function from a centre to a solver")

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"ball-{self.core}"

    def iterate(self, game: Game) -> Iterator[Candidate]:
        A, (n, d) = UnitGame(game), game.shape
        nnz = max((game.oracle.traits.cost or 0) - n - d, 0)
        sketch = "none" if self.linear_solver else self.sketch

        if self.sketch == "adaptive":
            game.ledger.expect(("sketching", "outer", "inner", "core"), _CHAIN_EVENTS)
        sketches = SampleReuse(
            A,
            0,
            game.rng,
            core=self.core,
            iteration=self.iteration,
            reuse=self.reuse_sketch,
            noise=self.noise,
            per_column=self.per_column,
            ledger=game.ledger,
            note=game.note,
            pause=game.oracle.check_time,
        )

        def size_for(dimension: float) -> int:
            return math.ceil(self.sketch_factor * max(dimension, 4))

        def oracle_for(eps: float, parameters: BallParameters) -> BallOracle:
            game.cite(cited_terms(n, d, nnz, eps, self.core, sketch))
            solver_at = self.linear_solver or (sketches if self.sketch == "full" else PlainCG)
            newton = BallNewton(solver_at, parameters.radius, self.accuracy)
            largest = size_for(parameters.effective_dimension)

            def growing(centre: SoftmaxPoint, regularisation: float) -> BallAnswer:
                """Lemma 5.13 asks only for a sketch that suits the present regularisation."""
                needed = size_for(1 / (parameters.temperature * regularisation))
                if needed > sketches.size:  # by doubling, so that T comes in few blocks
                    sketches.grow(min(max(needed, 2 * sketches.size), largest))
                return newton(centre, regularisation)

            if solver_at is sketches and game.tolerance.eps is None:
                return growing
            sketches.grow(largest)
            if self.sketch == "adaptive" and not self.linear_solver:
                return FrugalBall(sketches, parameters.radius, self.accuracy)
            return newton

        return ball_stages(A, oracle_for)

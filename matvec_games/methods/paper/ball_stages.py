"""Ball acceleration as a method: one run of it for each stage of accuracy."""

from collections.abc import Callable, Iterator

from ..._types import Vector
from ...ball import BallParameters, accelerate
from ...ball.acceleration import BallOracle
from ...game import Candidate, Softmax
from ...game.unit_game import UnitGame
from ...linalg.lockstep import Lockstep
from ...linalg.operators import Recalling
from .._averages import Average, ShortestMixture
from .stages import accuracies, first_pair, is_over


def ball_stages(
    A: UnitGame, oracle_for: Callable[[float, BallParameters], BallOracle]
) -> Iterator[Candidate]:
    game, ledger = A.game, A.ledger
    yield from first_pair(A)
    lockstep = Lockstep(A)
    together = lockstep.together if game.oracle.traits.block > 1 else None
    recalling, shortest = Recalling(lockstep, ledger), ShortestMixture(ledger)
    x, scores = game.start_x, A.matvec(game.start_x)
    last_eps = None
    offers: list[Candidate] = []

    def offer(v: Vector, Av: Vector) -> None:
        """The iterate is an average of these points, and often trails them."""
        with ledger.stage("certificate"):
            offers.append(A.candidate(v, Av, None, None))

    for eps in accuracies(A):
        # Only x's direction matters, and shrinking it with the temperature leaves y as it was.
        # From there x grows as it does from 0; from the sphere, the steps would stay short.
        shrink, last_eps = min(1.0, eps / (last_eps or eps)), eps
        x, scores = ledger.multiply(shrink, x), ledger.multiply(shrink, scores)
        parameters = BallParameters.for_accuracy(eps, game.row_set.entropy_range)
        smoothing = Softmax(recalling, parameters.temperature, game.row_set, ledger, together)
        recalling.reset(x, scores)
        start, average = smoothing.at(x, scores), Average(ledger)
        oracle = oracle_for(eps, parameters)
        for step in accelerate(smoothing, oracle, parameters, start, recalling.reset, offer):
            point, x, scores = step.point, step.x, step.scores
            with ledger.stage("certificate"):
                shortest.add(*average.add(point.p, point.gradient, weight=step.weight))
                candidate = A.candidate(x, scores, *shortest.add(point.p, point.gradient))
            if offers:
                yield offers.pop()
            yield candidate
            if is_over(A, eps):
                break

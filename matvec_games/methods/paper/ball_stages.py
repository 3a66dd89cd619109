"""Ball acceleration as a method: one run of it for each stage of accuracy."""

from collections.abc import Callable, Iterator

from ...ball import BallParameters, accelerate
from ...ball.acceleration import BallOracle
from ...game import Candidate, Softmax
from ...game.unit_game import UnitGame
from ...linalg.operators import Recalling
from .._averages import Average, ShortestMixture
from .stages import accuracies, first_pair


def ball_stages(
    A: UnitGame, oracle_for: Callable[[float, BallParameters], BallOracle]
) -> Iterator[Candidate]:
    game, ledger = A.game, A.ledger
    yield from first_pair(A)
    recalling, shortest = Recalling(A, ledger), ShortestMixture(ledger)
    x, scores = game.start_x, A.matvec(game.start_x)
    for eps in accuracies(A):
        parameters = BallParameters.for_accuracy(eps, game.rows.entropy_range)
        smoothing = Softmax(recalling, parameters.temperature, game.rows, ledger)
        recalling.reset(x, scores)
        start, average = smoothing.at(x, scores), Average(ledger)
        oracle = oracle_for(eps, parameters)
        for step in accelerate(smoothing, oracle, parameters, start, recalling.reset):
            point, x, scores = step.point, step.x, step.scores
            with ledger.stage("certificate"):
                shortest.add(*average.add(point.p, point.gradient, weight=step.weight))
                candidate = A.candidate(x, scores, *shortest.add(point.p, point.gradient))
            yield candidate
            if game.upper - game.lower <= eps * A.unit:
                break
        if game.rows.support(scores) < 0:  # then the longest x on its ray is the best
            length = ledger.norm(x)
            x, scores = x / length, scores / length

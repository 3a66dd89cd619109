"""Ball acceleration (Proposition 4.16), in the adaptive Monteiro-Svaiter form."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._types import Vector
from ..game import Softmax, SoftmaxPoint
from .newton import BallAnswer

BallOracle = Callable[[SoftmaxPoint, float], BallAnswer]


class BallParameters(NamedTuple):
    """The paper's choices for a gap of eps, on unit rows."""

    temperature: float
    radius: float
    floor: float
    """The least regularisation, eps radius^(-4/3), which is what keeps the sketches small."""

    @classmethod
    def for_accuracy(cls, eps: float, log_n: float) -> "BallParameters":
        radius = eps / (2 * log_n)
        return cls(radius, radius, eps * radius ** (-4 / 3))

    @property
    def effective_dimension(self) -> float:
        """k, a bound on |B|_F^2 / regularisation."""
        return 1 / (self.temperature * self.floor)


class BallStep(NamedTuple):
    centre: SoftmaxPoint
    point: SoftmaxPoint
    """The oracle's answer."""
    x: Vector
    """The iterate. h(x) - min h is at most |x* - start|^2 / 2 over the sum of the weights."""
    scores: Vector
    weight: float


def accelerate(
    smoothing: Softmax,
    oracle: BallOracle,
    parameters: BallParameters,
    start: SoftmaxPoint,
    on_centre: Callable[[Vector, Vector], None] | None = None,
) -> Iterator[BallStep]:
    """Minimise the smoothing on the unit ball, with one oracle call a step and no bisection.

    The regularisation is guessed; where the small ball binds, the step is damped by how far the
    guess fell short. `on_centre` is told each centre and its scores before they are used.
    """
    ledger, (_, radius, floor) = smoothing.ledger, parameters
    x = v = start.x
    Ax = Av = start.scores
    total, guess = 0.0, max(floor, ledger.norm(start.gradient) / radius)
    while True:
        weight = (1 + math.sqrt(1 + 4 * guess * total)) / (2 * guess)
        share = weight / (total + weight)
        c, Ac = ledger.mix(x, share, v), ledger.mix(Ax, share, Av)
        if on_centre:
            on_centre(c, Ac)
        centre = smoothing.at(c, Ac)
        point, regularisation = oracle(centre, guess)
        damping = min(1.0, guess / regularisation)
        share = damping * (total + weight) / (total + damping * weight)
        x, Ax = ledger.mix(x, share, point.x), ledger.mix(Ax, share, point.scores)
        weight *= damping
        total += weight
        yield BallStep(centre, point, x, Ax, weight)
        with ledger.stage("gradients"):
            v = ledger.add(v, -weight, point.gradient)
            Av = ledger.add(Av, -weight, smoothing.A.matvec(point.gradient))
        if (length := ledger.norm(v)) > 1:
            v, Av = ledger.multiply(1 / length, v), ledger.multiply(1 / length, Av)
        fitting = regularisation * ledger.norm(ledger.add(point.x, -1, c)) / radius
        guess = max(floor, min(max(fitting, guess / 2), 2 * guess))

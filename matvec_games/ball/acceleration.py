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
    on_mirror_step: Callable[[Vector, Vector], None] | None = None,
) -> Iterator[BallStep]:
    """Minimise the smoothing on the unit ball, with one oracle call a step and no bisection.

    The regularisation is guessed, and the step is damped by how far the guess fell short. The
    weights are those that the oracle's measured accuracy allows: twice the usual ones for an exact
    answer, as in Guler's second proximal point method. `on_centre` is told each centre and its
    scores before they are used, and `on_mirror_step` each point of the mirror descent sequence.
    """
    ledger, (_, radius, floor) = smoothing.ledger, parameters
    x = v = start.x
    Ax = Av = start.scores
    total, guess, relaxation = 0.0, max(floor, ledger.norm(start.gradient) / radius), 1.0
    while True:
        expected = relaxation * guess
        weight = (1 + math.sqrt(1 + 4 * expected * total)) / (2 * expected)
        share = weight / (total + weight)
        c, Ac = ledger.mix(x, share, v), ledger.mix(Ax, share, Av)
        if on_centre:
            on_centre(c, Ac)
        centre = smoothing.at(c, Ac)
        point, regularisation = oracle(centre, guess)
        step = ledger.add(point.x, -1, c)
        relaxation = _relaxation(point, step, regularisation)
        damping = min(1.0, expected / (relaxation * regularisation))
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
        if on_mirror_step:
            on_mirror_step(v, Av)
        fitting = regularisation * ledger.norm(step) / radius
        guess = max(floor, min(max(fitting, guess / 2), 2 * guess))


def _relaxation(point: SoftmaxPoint, step: Vector, regularisation: float) -> float:
    """The least c in [1/2, 1] with -g . step >= |g|^2 / (2 c regularisation), or else 1.

    That inequality is all that the proof asks of the oracle. g is the gradient at its answer, with
    the unit ball's normal added where that helps.
    """
    ledger, x, gradient = point.smoothing.ledger, point.x, point.gradient
    squared, descent, length = ledger.independently(
        lambda: ledger.dot(gradient, gradient),
        lambda: -ledger.dot(gradient, step),
        lambda: ledger.norm(x),
    )
    pairs = [(squared, descent)]
    if length > 0.999:
        outward, inward = ledger.dot(step, x), -ledger.dot(gradient, x)
        multiplier = max(0.0, inward - regularisation * outward)
        total = ledger.add(gradient, multiplier, x)
        slack = multiplier * length * max(0.0, 1 - length)
        pairs.append((ledger.dot(total, total), descent - multiplier * outward - slack))
    ratios = [squared / (2 * regularisation * descent) for squared, descent in pairs if descent > 0]
    return max(0.5, min([1.0, *ratios]))

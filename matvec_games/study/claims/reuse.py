"""Sample reuse: keeping the sketch T saves a factor of eps^(-2/3) in products."""

import numpy as np

from ...methods import BallAcceleration
from .plan import Finding, Plan, exponent_claim, staircases

_KEPT, _FRESH = "Theorem 1.2", "without reuse"
_METHOD = (
    "Theorem 1.2 runs on staircases as it is, and with a new sketch T at each centre. The claim is "
    "about the ratio of their products."
)


def games(plan: Plan) -> list[tuple[object, float]]:
    return staircases(*plan.pick((4, 8, 64), (8, 64, 2048), (16, 128, 2048)))


def check(plan: Plan) -> Finding:
    methods = {_KEPT: BallAcceleration(), _FRESH: BallAcceleration(reuse_sketch=False)}
    found = plan.sweep(games(plan), methods)
    kept = dict(found.points(_KEPT))
    savings = [(x, np.divide(ys, kept[x]).tolist()) for x, ys in found.points(_FRESH) if x in kept]
    claim = exponent_claim("Sample reuse: factor saved", savings, 2 / 3, is_floor=True)
    return Finding(_METHOD, found.rows, [claim], {"reuse": found.plot(guide=2 / 3)})

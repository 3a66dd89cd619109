"""Sample reuse: keeping the sketch T saves a factor of eps^(-2/3) in products."""

import numpy as np

from ...instances import planted_margin
from ...methods import BallAcceleration
from ..figures import Points
from ..sweep import Sweep
from .families import Ladder, staircases
from .plan import Finding, Plan, exponent_claim, labelled_rows

_KEPT, _FRESH = "Theorem 1.2", "without reuse"
_METHOD = (
    "Theorem 1.2 runs on staircases as it is, and with a new sketch T at each centre. The claim is "
    "about the ratio of their products. The control is games of 16 columns, where a new T costs 16 "
    "products at any eps."
)


def games(plan: Plan) -> Ladder:
    return staircases(*plan.pick((4, 8, 64), (8, 64, 2048), (16, 128, 2048)))


def _savings(found: Sweep) -> Points:
    kept = dict(found.points(_KEPT))
    return [(x, np.divide(ys, kept[x]).tolist()) for x, ys in found.points(_FRESH) if x in kept]


def check(plan: Plan) -> Finding:
    methods = {_KEPT: BallAcceleration(), _FRESH: BallAcceleration(reuse_sketch=False)}
    ladder = games(plan)
    found = plan.sweep(ladder, methods)
    narrow = plan.sweep(
        [(planted_margin(200, 16, 4 * eps).A, eps) for _, eps in ladder], methods, seeds=1
    )
    claim = exponent_claim(
        "Sample reuse: factor saved",
        _savings(found),
        2 / 3,
        is_floor=True,
        controls={"16 columns": _savings(narrow)},
    )
    rows = labelled_rows({"staircases": found, "16 columns": narrow})
    return Finding(_METHOD, rows, [claim], {"reuse": found.plot(guide=2 / 3)})

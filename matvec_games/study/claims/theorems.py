"""Theorems 1.2 and 1.3: how products, work and depth grow with 1/eps."""

from ...ball.theory import THEOREMS
from ..sweep import Sweep
from .plan import THEOREM_METHODS, Finding, Plan, exponent_claim, staircases

_COUNTERS = {"products": "matvecs", "work": "work", "depth": "depth"}
_METHOD = (
    "The games are staircases, where each product reveals one more step, and eps is a quarter of "
    "the margin. The theorems are upper bounds, so a lower exponent agrees with them. Their work "
    "is taken with omega = 3, since the core is Cholesky's."
)


def games(plan: Plan) -> list[tuple[object, float]]:
    return staircases(*plan.pick((4, 8, 64), (16, 128, 4096), (16, 256, 4096)))


def check(plan: Plan) -> Finding:
    ladder = games(plan)
    found = plan.sweep(ladder, THEOREM_METHODS)
    claims = [
        exponent_claim(f"{name}: {word}", found.points(name, counter), exponent)
        for name, _, exponents in THEOREMS.values()
        for (word, counter), exponent in zip(_COUNTERS.items(), exponents, strict=True)
    ]
    # These draw nothing at random, so one seed tells all.
    prior = Sweep(found.rows + plan.sweep(ladder, ["mirror-prox"], seeds=1).rows)
    every = Sweep(prior.rows + plan.sweep(ladder, ["restarted-fista", "subspace"], seeds=1).rows)
    figures = {"products": every.plot(guide=2 / 3), "work": prior.plot("work")}
    return Finding(
        _METHOD, every.rows, claims, figures | {"depth": prior.plot("depth", guide=2 / 3)}
    )

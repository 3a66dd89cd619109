"""Theorems 1.2 and 1.3: how products, work and depth grow with 1/eps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...ball.theory import THEOREMS
from ...game import Candidate, Game
from ...methods import BallAcceleration, BallStochastic
from ..figures import stacked
from ..sweep import Sweep
from .families import Ladder, noisy_staircases, staircases
from .plan import NO_SKETCH, THEOREM_METHODS, Claim, Finding, Plan, exponent_claim, labelled_rows

_COUNTERS = {"products": "matvecs", "work": "work", "depth": "depth"}
_UNSKETCHED = ("no sketch", "restarted-fista", "mirror-prox")
_CONTROLS = {
    "fmm": {"products": _UNSKETCHED, "work": ["1/eps rows, fmm"], "depth": _UNSKETCHED},
    "svrg": {"products": _UNSKETCHED, "work": ["1/eps rows, svrg"], "depth": ["ball-stochastic"]},
}
_METHOD = (
    "On staircases each product reveals one more step, and eps is a quarter of the margin. Noisy "
    "staircases add sparse columns with Zipf's frequencies, which give the Hessians many large "
    "eigenvalues. The theorems are upper bounds, so a lower exponent agrees with them. Their work "
    "is taken with omega = 3, since the core is Cholesky's. The controls for work have sketches of "
    "1/eps rows, where the theorems have eps^(-2/3), and run on the five easiest games. "
    "ball-stochastic, whose depth is eps^(-2), runs on smaller ones."
)


@dataclass(frozen=True)
class _LargeSketches:
    """A theorem's method, with sketches that grow as 1/eps from their usual size at `first_eps`."""

    method: BallAcceleration
    first_eps: float

    def iterate(self, game: Game) -> Iterator[Candidate]:
        factor = self.method.sketch_factor * (self.first_eps / game.target()) ** (1 / 3)
        return replace(self.method, sketch_factor=factor).iterate(game)


def games(plan: Plan) -> Ladder:
    return staircases(*plan.pick((4, 8, 64), (16, 128, 4096), (16, 256, 4096)))


def _measured(plan: Plan, ladder: Ladder, small: Ladder) -> Sweep:
    large = {
        f"1/eps rows, {core}": _LargeSketches(BallAcceleration(core), ladder[0][1])
        for core in THEOREMS
    }
    others = NO_SKETCH | {name: name for name in ("restarted-fista", "mirror-prox", "subspace")}
    sweeps = (
        plan.sweep(ladder, THEOREM_METHODS, seeds=plan.pick(1, 2, 5)),
        plan.sweep(ladder, others, seeds=1),  # these draw nothing at random
        plan.sweep(ladder[:5], large, seeds=1),
        plan.sweep(small, [BallStochastic(samples=4)], seeds=1),
    )
    return Sweep([row for found in sweeps for row in found.rows])


def _claims(family: str, found: Sweep) -> Iterator[Claim]:
    for core, (name, _, exponents) in THEOREMS.items():
        for (word, counter), exponent in zip(_COUNTERS.items(), exponents, strict=True):
            controls = {label: found.points(label, counter) for label in _CONTROLS[core][word]}
            points = found.points(name, counter)
            yield exponent_claim(f"{name}, {family}: {word}", points, exponent, controls=controls)


def check(plan: Plan) -> Finding:
    noisy = plan.pick((4, 8, 64), (16, 128, 1024), (16, 256, 2048))
    small = plan.pick((2, 3, 8), (4, 23, 64), (4, 32, 64))
    families = {
        "staircases": _measured(plan, games(plan), staircases(*small, stored=True)),
        "noisy staircases": _measured(plan, noisy_staircases(*noisy), noisy_staircases(*small)),
    }
    shown, figures = {*THEOREM_METHODS, *_UNSKETCHED, "subspace"}, {}
    for word, counter in (_COUNTERS | {"rounds": "rounds"}).items():
        figures[word], axes = stacked(len(families))
        for ax, (family, found) in zip(axes, families.items(), strict=True):
            Sweep([row for row in found.rows if row["method"] in shown]).plot(counter, ax=ax)
            ax.set_title(family)
    claims = [claim for family, found in families.items() for claim in _claims(family, found)]
    return Finding(_METHOD, labelled_rows(families), claims, figures)

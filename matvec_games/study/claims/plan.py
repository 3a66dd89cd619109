"""What the checks share: their size, their games, and the form of what they find."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...ball.theory import THEOREMS
from ...instances import staircase
from ...methods import BallAcceleration
from ..entrants import Methods
from ..figures import Points
from ..slope import Estimate, fitted_slope
from ..sweep import Sweep, sweep
from ..tables import Row

SIZES = ("smoke", "quick", "full")
THEOREM_METHODS = {theorem.name: BallAcceleration(core) for core, theorem in THEOREMS.items()}
T = TypeVar("T")


class Plan:
    """The size of the experiments, the file that keeps their finished runs, and the processes."""

    def __init__(self, size: str, checkpoint: Path | None, jobs: int = 1) -> None:
        self.size, self.checkpoint, self.jobs = size, checkpoint, jobs
        self.seeds = self.pick(range(2), range(3), range(5))

    def pick(self, smoke: T, quick: T, full: T) -> T:
        return (smoke, quick, full)[SIZES.index(self.size)]

    def sweep(self, games: list[tuple[Any, float]], methods: Methods, **options: Any) -> Sweep:
        usual: Row = {"seeds": self.seeds, "checkpoint": self.checkpoint, "row_norm": 1}
        return sweep(games, methods, n_jobs=self.jobs, **usual | options)


def staircases(least: int, most: int, d: int) -> list[tuple[Any, float]]:
    """Two for each doubling of the steps, with eps at a quarter of the margin."""
    steps = (
        round(least * 2 ** (half / 2)) for half in range(round(2 * math.log2(most / least)) + 1)
    )
    games = (staircase(count, d=d, copies=16) for count in steps)
    return [(game.A, -(game.value or 0) / 4) for game in games]


def one_logarithm(points: Points) -> float:
    """What a factor of log x, such as the paper's bounds hide, adds to a slope over these x."""
    first, last = math.log(points[0][0]), math.log(points[-1][0])
    return math.log(last / first) / (last - first)


class Claim(NamedTuple):
    name: str
    predicted: str
    measured: Estimate | None
    """None if too few runs were solved."""
    least: float = -math.inf
    most: float = math.inf

    @property
    def verdict(self) -> str:
        """Whether the whole interval lies inside the predicted range, outside it, or neither."""
        if self.measured is not None:
            _, low, high = self.measured
            if self.least <= low and high <= self.most:
                return "agrees"
            if high < self.least or low > self.most:
                return "DISAGREES"
        return "undecided"


@dataclass
class Finding:
    method: str
    """What was run, in a few sentences."""
    rows: list[Row]
    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)


def exponent_claim(name: str, points: Points, exponent: float, *, is_floor: bool = False) -> Claim:
    """That a slope is at most this exponent, or at least, to within one logarithm."""
    predicted = f"exponent {'>=' if is_floor else '<='} {Fraction(exponent).limit_denominator(9)}"
    if len(points) < 2:
        return Claim(name, predicted, None)
    limit = exponent + (-1 if is_floor else 1) * one_logarithm(points)
    allowed = (limit, math.inf) if is_floor else (-math.inf, limit)
    return Claim(name, f"{predicted} ({limit:.2f} with a log)", fitted_slope(points), *allowed)

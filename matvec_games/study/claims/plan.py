"""What the checks share: their size, and the form of what they find."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...ball.theory import THEOREMS
from ...methods import BallAcceleration
from ..entrants import Methods
from ..figures import Points
from ..jobs import as_finished, shared_pool
from ..slope import Estimate, fitted_slope, slope_change
from ..sweep import Sweep, sweep
from ..tables import Row

SIZES = ("smoke", "quick", "full")
THEOREM_METHODS = {theorem.name: BallAcceleration(core) for core, theorem in THEOREMS.items()}
NO_SKETCH = {"no sketch": BallAcceleration(sketch="none")}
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

    def each(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """The answers of tasks that are no solves, and so are not kept."""
        with shared_pool(self.jobs) as pool:
            if pool is None:
                return [task() for task in tasks]
            answers = dict(as_finished(pool, dict(enumerate(tasks))))
        return [answers[place] for place in range(len(tasks))]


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
    needs_logarithm: bool = False
    """Whether the figure misses the bound as stated, without its hidden logarithms."""
    is_drifting: bool = False
    """Whether the local slope is still moving towards the bound, so that the fit says little."""
    controls: tuple["Claim", ...] = ()
    """The same test, on methods or games for which the paper does not claim it."""

    @property
    def verdict(self) -> str:
        """Whether the whole interval lies inside the predicted range, outside it, or neither."""
        if self.measured is not None:
            _, low, high = self.measured
            if high < self.least or low > self.most:
                return "DISAGREES"
            if self.least <= low and high <= self.most and not self.is_drifting:
                return "agrees only with a logarithm" if self.needs_logarithm else "agrees"
        return "undecided"

    @property
    def verdict_as_control(self) -> str:
        if self.verdict.startswith("agrees"):
            return "passes too: the check does not tell them apart"
        return "fails" if self.verdict == "DISAGREES" else "undecided"


@dataclass
class Finding:
    method: str
    """What was run, in a few sentences."""
    rows: list[Row]
    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)


def labelled_rows(families: Mapping[str, Sweep]) -> list[Row]:
    return [{"family": family} | row for family, found in families.items() for row in found.rows]


def exponent_claim(
    name: str,
    points: Points,
    exponent: float,
    *,
    is_floor: bool = False,
    controls: Mapping[str, Points] | None = None,
) -> Claim:
    """That a slope is at most this exponent, or at least, to within one logarithm."""
    predicted = f"exponent {'>=' if is_floor else '<='} {Fraction(exponent).limit_denominator(9)}"
    others = tuple(
        exponent_claim(label, line, exponent, is_floor=is_floor)
        for label, line in (controls or {}).items()
    )
    if len(points) < 2:
        return Claim(name, predicted, None, controls=others)
    sign, slack = -1 if is_floor else 1, one_logarithm(points)
    limit, slope, change = exponent + sign * slack, fitted_slope(points), slope_change(points)
    is_certain = change.low > 0 or change.high < 0
    return Claim(
        name,
        f"{predicted} ({limit:.2f} with a log)",
        slope,
        *((limit, math.inf) if is_floor else (-math.inf, limit)),
        needs_logarithm=sign * (slope.value - exponent) > 0,
        is_drifting=is_certain and sign * change.value > slack,
        controls=others,
    )

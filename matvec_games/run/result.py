"""What a solve returns."""

import math
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from enum import StrEnum
from typing import Any

from .._types import Vector
from ..ball.theory import THEOREMS, CitedTerms, LeadingTerms, with_sketch
from ..ledger import Counts


class Status(StrEnum):
    """How a run ended. Each status equals its name as a string."""

    solved = "solved"
    matvec_limit = "matvec_limit"
    time_limit = "time_limit"
    stopped = "stopped"
    stalled = "stalled"


@dataclass(frozen=True, slots=True)
class Progress:
    """The best bounds at one moment, and what they cost. Callbacks and histories hold these."""

    lower: float
    upper: float
    matvecs: int
    rounds: int
    row_reads: int
    column_reads: int
    work: float
    depth: int
    seconds: float
    proved: bool = False
    """Whether real products confirm both bounds. If not, they are the method's own claims."""
    target: float = math.nan
    """The gap that ends the run. Under a relative tolerance it moves with the bounds."""
    x: Vector | None = field(default=None, repr=False, compare=False)
    """The best x so far, which is read-only. Only a callback gets it."""

    @property
    def gap(self) -> float:
        return self.upper - self.lower


def _restore_progress(self: Progress, state: list[Any]) -> None:
    """Earlier versions pickled fewer fields."""
    for place, slot in enumerate(fields(self)):
        object.__setattr__(self, slot.name, state[place] if place < len(state) else slot.default)


Progress.__setstate__ = _restore_progress  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A pair of points that proves lower <= value <= upper.

    Attributes:
        x: The column player's point. In `solve`, upper = max(A @ x).
        y: The row player's point. In `solve`, lower = -|A.T @ y|. If the run has converged
            without being solved, y may prove the restricted gap instead of `lower`.
        lower: A bound that the value is not below.
        upper: A bound that the value is not above.
        status: How the run ended.
        message: A sentence on the status, with what to try next.
        counts: What the run spent.
        history: The bounds and counts at each step.
        seconds: The time that the run took, compiling included.
        notes: What else the run has to report.
        scores: The product A @ x behind `upper`; None if an error cut the run short.
        gradient: The product A.T @ y; None likewise.
        multipliers: The dual variable of each term of the penalty that has no closed form.
        converged: Whether it is solved, or within the tolerance of every x within `radius`.
        radius: Infinite when solved. Otherwise at least x's length, in the columns' own units.
    """

    x: Vector
    y: Vector
    lower: float
    upper: float
    status: Status
    message: str
    counts: Counts
    history: tuple[Progress, ...]
    method: str
    """What ran. Methods that took over from each other are joined by a plus sign."""
    seconds: float
    notes: tuple[str, ...] = ()
    leading_terms: LeadingTerms | None = None
    """The theorem's terms for this game, where one of the paper's methods ran."""
    _: KW_ONLY
    scores: Vector | None = None
    gradient: Vector | None = None
    multipliers: tuple[Vector, ...] = ()
    converged: bool = False
    radius: float = math.nan
    _scores: InitVar[Vector | None] = None  # version 0.1's name for `scores`

    def __post_init__(self, _scores: Vector | None) -> None:
        if _scores is not None:
            object.__setattr__(self, "scores", _scores)
        if self.status == Status.solved:
            vars(self).update(converged=True, radius=math.inf)

    def __getstate__(self) -> dict[str, Any]:
        """The run's answers, which a warm start can use, stay in this process."""
        return {name: value for name, value in vars(self).items() if name != "_log"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"scores": state.pop("_scores", None)} | state)
        self.__post_init__(None)

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def sketch(self) -> str | None:
        """Where one of the paper's methods ran, its sketch: "full", "adaptive" or "none"."""
        return getattr(self.leading_terms, "sketch", None)

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status.value!r}, lower={self.lower:.9g}, "
            f"upper={self.upper:.9g}, matvecs={self.counts.matvecs})"
        )

    def __str__(self) -> str:
        return self.report()

    def report(self, *, stages: bool = False, theory: bool = False) -> str:
        """A summary; on request with the counts by stage, and beside the theorem's terms."""
        counts = self.counts
        rows = {
            "value": f"in [{self.lower:.9g}, {self.upper:.9g}], gap {self.gap:.3g}",
            "method": f"{with_sketch(self.method, self.sketch)}, "
            f"on {self.y.size:,} x {self.x.size:,}",
            "products": f"{counts.matvecs:,} ({counts.forward:,} forward, "
            f"{counts.adjoint:,} adjoint) in {counts.rounds:,} rounds",
        }
        if counts.replayed:
            rows["replayed"] = f"{counts.replayed:,} more, from the checkpoint"
        if counts.recalled:
            rows["recalled"] = f"{counts.recalled:,} more, from earlier runs"
        if counts.row_reads or counts.column_reads:
            rows["reads"] = f"{counts.row_reads:,} rows, {counts.column_reads:,} columns"
        rows["seconds"] = f"{self.seconds:.3g}"
        has_settled = self.converged and self.status == Status.stalled
        lines = [f"{'converged' if has_settled else self.status.value}: {self.message}"]
        lines += [f"  {name:<9} {text}" for name, text in rows.items()]
        lines += [f"  {'note':<9} {note}" for note in self.notes]
        if stages:
            lines += self._stage_lines()
        if theory:
            lines += self._theory_lines()
        return "\n".join(lines)

    def _stage_lines(self) -> list[str]:
        lines = ["", f"  {'stage':<14}{'matvecs':>10}{'work':>12}{'depth':>14}"]
        for name, stage in {**self.counts.stages, "total": self.counts}.items():
            lines.append(f"  {name:<14}{stage.matvecs:>10,}{stage.work:>12.3g}{stage.depth:>14,}")
        return lines + [f"  {name}: {count:,}" for name, count in self.counts.events.items()]

    def _theory_lines(self) -> list[str]:
        terms = self.leading_terms
        if terms is None:
            return ["", "  The paper's theorems apply to ball-fmm and ball-svrg only."]
        title, formulas = "The theorem", ("", "", "")  # an old pickle does not say which
        if isinstance(terms, CitedTerms):
            name, formulas, _ = THEOREMS[terms.core]
            title = f"{name}, at eps = {terms.eps:.3g} for rows of length 1"
            title += "" if terms.sketch == "full" else "; it is proved for the full sketch"
        lines = ["", f"  {title}", f"  {'':<8}{'measured':>10}{'leading term':>14}{'ratio':>10}"]
        for (name, term), formula in zip(terms._asdict().items(), formulas, strict=True):
            spent = getattr(self.counts, name)
            lines.append(f"  {name:<8}{spent:>10.3g}{term:>14.3g}{spent / term:>10.3g}   {formula}")
        return [*lines, "  A leading term is no bound: constants and logarithms are left out."]

"""What a solve returns."""

from dataclasses import KW_ONLY, InitVar, dataclass, fields
from enum import StrEnum
from typing import Any

from .._types import Vector
from ..ball.theory import LeadingTerms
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

    @property
    def gap(self) -> float:
        return self.upper - self.lower


def _restore_progress(self: Progress, state: list[Any]) -> None:
    """Version 0.1 pickled no `proved`."""
    for slot, value in zip(fields(self), [*state, False], strict=False):
        object.__setattr__(self, slot.name, value)


Progress.__setstate__ = _restore_progress  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A pair of points that proves lower <= value <= upper.

    Attributes:
        x: The column player's point. In `solve`, upper = max(A @ x).
        y: The row player's point. In `solve`, lower = -|A.T @ y|.
        lower: A bound that the value is not below.
        upper: A bound that the value is not above.
        status: How the run ended.
        message: A sentence on the status, with what to try next.
        counts: What the run spent.
        history: The bounds and counts at each step.
        seconds: The time that the run took, compiling included.
        notes: What else the run has to report.
        scores: The product A @ x behind `upper`; None if an error cut the run short.
        gradient: The product A.T @ y behind `lower`; None likewise.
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
    _scores: InitVar[Vector | None] = None  # version 0.1's name for `scores`

    def __post_init__(self, _scores: Vector | None) -> None:
        if _scores is not None:
            object.__setattr__(self, "scores", _scores)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"scores": state.pop("_scores", None)} | state)

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status.value!r}, lower={self.lower:.9g}, "
            f"upper={self.upper:.9g}, matvecs={self.counts.matvecs})"
        )

    def __str__(self) -> str:
        return self.report()

    def report(self, *, stages: bool = False, theory: bool = False) -> str:
        """A summary; on request with the counts by stage, and beside the paper's bounds."""
        counts = self.counts
        rows = {
            "value": f"in [{self.lower:.9g}, {self.upper:.9g}], gap {self.gap:.3g}",
            "method": f"{self.method}, on {self.y.size:,} x {self.x.size:,}",
            "products": f"{counts.matvecs:,} ({counts.forward:,} forward, "
            f"{counts.adjoint:,} adjoint) in {counts.rounds:,} rounds",
        }
        if counts.replayed:
            rows["replayed"] = f"{counts.replayed:,} more, from the checkpoint"
        if counts.row_reads or counts.column_reads:
            rows["reads"] = f"{counts.row_reads:,} rows, {counts.column_reads:,} columns"
        rows["seconds"] = f"{self.seconds:.3g}"
        lines = [f"{self.status.value}: {self.message}"]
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
        if self.leading_terms is None:
            return ["", "  The paper's bounds apply to ball-fmm and ball-svrg only."]
        lines = ["", f"  {'':<14}{'measured':>10}{'bound':>12}{'ratio':>14}"]
        for name, bound in self.leading_terms._asdict().items():
            measured = getattr(self.counts, name)
            lines.append(f"  {name:<14}{measured:>10.3g}{bound:>12.3g}{measured / bound:>14.3g}")
        return [*lines, "  The bounds are leading terms: constants and logarithms are left out."]

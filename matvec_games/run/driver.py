"""The one loop behind every method."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

from .._types import Vector
from ..game import Candidate, Game
from ..game.problem import Problem
from ..game.state import RunState
from ..game.unit_game import RowNormExceeded
from ..methods.protocol import BaseMethod
from ..oracles.meter import BudgetSpent, TimeUp
from ..oracles.protocol import InconsistentOracleError
from . import probing
from .certificate import Certificate
from .checkpoint import Checkpoint
from .history import History
from .interrupt import note_interrupt
from .messages import message
from .result import Progress, Result, Status
from .saving import Saver
from .stalling import StallWatch

Callback = Callable[[Progress], object]

_MOST_FAILED_PROOFS = 10  # a method whose claims fail so often will not do better


class Driver:
    """Asks a method for candidates until one is proved, or a limit is reached."""

    def __init__(
        self,
        problem: Problem,
        state: RunState,
        method: BaseMethod,
        *,
        started: float,
        checkpoint: Checkpoint | None,
        callback: Callback | None,
        show: Callable[[Progress], None],
    ) -> None:
        self._problem, self._state, self._oracle = problem, state, problem.oracle
        self._method, self._callback, self._show = method, callback, show
        self._game, self._certificate = Game.of(problem, state), Certificate(problem, state)
        self._history = History(self._oracle.ledger, self._certificate, started)
        self._saver = Saver(checkpoint, problem, self._certificate)
        self._path = checkpoint.path if checkpoint else None

    def run(self, x: Vector | None, y: Vector | None) -> Result:
        """Solve from a warm start, if any. Whatever is raised carries the best pair."""
        try:
            try:
                self._prepare(x, y)
                status = self._iterate()
            except BudgetSpent:
                status = Status.matvec_limit
            except TimeUp:
                status = Status.time_limit
            status = status if status == Status.solved else self._conclude(status)
        except InconsistentOracleError:
            raise
        except BaseException as error:
            self._saver.save()
            text = f"{type(error).__name__} ended the run; these bounds were not recomputed."
            with suppress(AttributeError):
                error.result = self._result(Status.stopped, text)  # type: ignore[attr-defined]
                note_interrupt(error, error.result, self._path)  # type: ignore[attr-defined]
            raise
        self._saver.save()
        oracle = self._oracle
        text = message(status, self._certificate, oracle.noise, oracle.traits.is_gram)
        return self._result(status, text)

    def _prepare(self, x: Vector | None, y: Vector | None) -> None:
        self._state.sizes.measure()
        self._saver.resume(self._state)
        if x is not None or y is not None:
            self._state.start.move_to(x, y)
        is_noise_known = self._oracle.traits.noise != "auto"
        if is_noise_known:  # first, so that even the least budget gives the saved pair back
            self._saver.prove_saved_pair()
        probing.probe(self._problem, self._state)
        if not is_noise_known:
            self._saver.prove_saved_pair()

    def _candidates(self) -> Iterator[Candidate]:
        game = self._game
        if self._saver.has_resumed:
            yield Candidate()  # the saved pair may be enough
        if game.is_warm:
            x, y = game.start_x, game.start_y
            with game.ledger.stage("setup"):
                given = game.candidate(x, game.matvec(x), y, game.rmatvec(y))
            yield given
        while True:
            try:
                yield from self._method.iterate(game)
                return
            except RowNormExceeded:
                game.note("a row was longer than row_norm, so the method restarted with more")

    def _iterate(self) -> Status:
        claims, certificate, oracle = self._state.claims, self._certificate, self._oracle
        watch, failed_proofs = StallWatch(), 0
        for candidate in self._candidates():
            claims.offer(candidate)
            certificate.settle_for_free(candidate)
            if certificate.looks_solved():
                used = oracle.used
                if self._is_proved_solved():
                    return Status.solved
                failed_proofs += oracle.used > used
            if self._report():
                return Status.stopped
            oracle.check_time()
            if failed_proofs > _MOST_FAILED_PROOFS:
                break
            if candidate.x is not None or candidate.y is not None:
                gap, target = claims.upper - claims.lower, self._game.target()
                passes = oracle.ledger.total.row_reads / self._problem.rows.size
                if watch.has_stalled(gap, target, certificate.resolution, 2 * oracle.noise, passes):
                    break
        return Status.stalled

    def _is_proved_solved(self) -> bool:
        self._certificate.prove()
        return self._certificate.is_solved() and probing.has_passed(self._problem)

    def _conclude(self, status: Status) -> Status:
        certificate, start = self._certificate, self._state.start
        if self._oracle.traits.noise == "auto" and not probing.has_passed(self._problem):
            self._state.report.note(
                "a limit struck before the noise was measured: nothing is proved"
            )
            return status
        if not math.isfinite(certificate.gap):  # a limit struck before the first whole pair
            has_x = self._state.claims.x is not None
            has_y = math.isfinite(certificate.lower.value)
            certificate.prove_pair(None if has_x else start.x, None if has_y else start.y)
            if not has_x:
                certificate.try_best_reply()
        return Status.solved if self._is_proved_solved() else status

    def _report(self) -> bool:
        """Tell the history, the bar, the checkpoint and the callback. True means stop."""
        if not math.isfinite(self._certificate.gap):
            return False
        progress = self._history.record()
        self._show(progress)
        self._saver.save_if_due(progress.matvecs)
        return bool(self._callback and self._callback(progress))

    def _result(self, status: Status, text: str) -> Result:
        certificate, report, last = self._certificate, self._state.report, self._history.now()
        self._show(last)
        return Result(
            x=self._problem.columns.feasible(certificate.upper.point),
            y=self._problem.rows.feasible(certificate.lower.point),
            lower=last.lower,
            upper=last.upper,
            status=status,
            message=text,
            counts=self._oracle.ledger.counts(),
            history=(*self._history.entries, last),
            method="+".join(report.ran) or self._method.name,
            seconds=last.seconds,
            notes=tuple(report.notes),
            leading_terms=report.leading_terms,
            scores=certificate.upper.product,
            gradient=certificate.lower.product,
        )

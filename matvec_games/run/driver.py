"""The one loop behind every method."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress

from .._types import Vector
from ..game import Candidate, Game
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
from .trail import Trail
from .verdict import Verdict

Callback = Callable[[Progress], object]

_MOST_FAILED_PROOFS = 10  # a method whose claims fail so often will not do better
_ROUNDINGS = 100  # by which honest claims may miss


class _Misled(Exception):
    """Real products have refuted claims that were built on answers from an earlier run."""


class Driver:
    """Asks a method for candidates until one is proved, or a limit is reached."""

    def __init__(
        self,
        game: Game,
        method: BaseMethod,
        *,
        started: float,
        checkpoint: Checkpoint | None,
        callback: Callback | None,
        show: Callable[[Progress], None],
    ) -> None:
        self._game, self._problem, self._state = game, game.problem, game.state
        self._oracle, self._method, self._callback, self._show = game.oracle, method, callback, show
        self.certificate = Certificate(game)
        self._verdict = Verdict(game, self.certificate)
        self._history = History(game.ledger, self.certificate, started)
        self._saver = Saver(checkpoint, game.problem, self.certificate)
        self._path = checkpoint.path if checkpoint else None

    def run(self, x: Vector | None, y: Vector | None, earlier: Result | None = None) -> Result:
        """Solve from a warm start, perhaps `earlier`'s. Whatever is raised has the best pair."""
        try:
            status = self._solve(lambda: self._prepare(x, y, earlier))
        except InconsistentOracleError:
            if self._oracle.memory:  # it would outlive the mending of the operator
                self._oracle.memory.forget()
            raise
        except BaseException as error:
            self._keep_the_best()
            text = f"{type(error).__name__} ended the run"
            is_proved = self.certificate.is_proved or self._oracle.leans_on_the_past
            text += "." if is_proved else "; these bounds were not recomputed."
            with suppress(AttributeError):
                error.result = self._result(Status.stopped, text)  # type: ignore[attr-defined]
                note_interrupt(error, error.result, self._path)  # type: ignore[attr-defined]
            raise
        self._saver.save()
        return self._result(status, message(status, self._game, self.certificate, self._verdict))

    def _until_limit(self, work: Callable[[], Status | None]) -> Status | None:
        try:
            return work()
        except BudgetSpent:
            return Status.matvec_limit
        except TimeUp:
            return Status.time_limit

    def _prepare(self, x: Vector | None, y: Vector | None, earlier: Result | None) -> None:
        self._state.survey()
        self._saver.resume(self._state)
        if x is not None or y is not None:
            self._state.start.move_to(x, y)
        is_noise_known = self._oracle.traits.noise != "auto"
        if is_noise_known:  # first, so that even the least budget gives the saved pair back
            self._saver.prove_saved_pair()
        probing.probe(self._problem, self._state)
        if not is_noise_known:
            self._saver.prove_saved_pair()
        if earlier and isinstance(trail := self._oracle.memory, Trail):
            trail.retrace(earlier, self._game, self.certificate)

    def _solve(self, prepare: Callable[[], None]) -> Status:
        """After being misled it begins again, as the next run of the same call will."""
        state, status, chance = self._state, None, self._state.rng.bit_generator.state
        try:
            if not (status := self._until_limit(prepare)):
                with closing(self._candidates()) as candidates:
                    status = self._until_limit(lambda: self._iterate(candidates)) or Status.stalled
            status = status if status == Status.solved else self._conclude(status)
            if status != Status.solved:
                self._require_true_replays(status == Status.stalled)
            return status
        except (_Misled, InconsistentOracleError) as error:
            if not self._oracle.leans_on_the_past:
                raise
            if not isinstance(error, _Misled):  # the real answers may be the ones to blame
                for side in self.certificate.sides:
                    side.retreat_to_origin()
        self._game.note("answers from an earlier run did not fit A, so they were forgotten")
        self._oracle.stop_replaying()
        state.claims.forget()
        state.salvage, state.rng.bit_generator.state = None, chance
        vars(state.products).pop("mean_row", None)
        if status == Status.stopped:
            return Status.stopped
        return self._solve(lambda: probing.probe(self._problem, state))

    def _candidates(self) -> Generator[Candidate, None, None]:
        game = self._game
        yield Candidate()  # a saved pair, or the origin, may be enough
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

    def _iterate(self, candidates: Iterator[Candidate]) -> Status:
        claims, goal, oracle = self._state.claims, self._state.goal, self._oracle
        watch, failed_proofs = StallWatch(), 0
        for step, candidate in enumerate(candidates):
            claims.offer(candidate)
            self.certificate.settle_for_free(candidate)
            if self._verdict.looks_solved():
                used = oracle.used
                if self._is_proved_solved():
                    return Status.solved
                failed_proofs += oracle.used > used
                self._require_true_replays()
            if (step or self._saver.has_resumed) and self._report():
                return Status.stopped
            oracle.check_time()
            if failed_proofs > _MOST_FAILED_PROOFS:
                break
            if candidate.x is not None or candidate.y is not None:
                gap, allowed = claims.upper - claims.lower, goal.allowed(claims.lower)
                # Rescaled columns may still show a margin that is far below this rounding.
                is_settled = self._verdict.doubtful_columns is None
                rounding = goal.rounding if goal.rounding > allowed and is_settled else 0.0
                noise = 2 * oracle.noise * self._exposure() + rounding
                passes = oracle.ledger.total.row_reads / self._problem.shape[0]
                if watch.has_stalled(
                    gap + rounding, allowed, self._verdict.resolution, noise, passes
                ):
                    break
        return Status.stalled

    def _exposure(self) -> float:
        """|x|_2 |y|_1, which is what noise in A is multiplied by in a bound."""
        x, y = self._state.claims.x, self._state.claims.y
        if not self._oracle.noise:
            return 1.0
        weight = 1.0 if self._problem.y_cost.is_mixture else 0.0 if y is None else abs(y).sum()
        return self._problem.length_in_bound(x) * float(weight)

    def _require_true_replays(self, has_stalled: bool = False) -> None:
        """Where A still repeats an old answer bit for bit, rounding takes the blame first."""
        if not self._oracle.leans_on_the_past:
            return
        is_suspect = any(store.is_suspect for store in self._oracle.stores)
        excused = self.certificate.target + 2 * self._oracle.noise * self._exposure()
        excused += 0.0 if is_suspect else _ROUNDINGS * self._verdict.resolution
        if self.certificate.overclaimed > excused or (has_stalled and is_suspect):
            raise _Misled

    def _is_proved_solved(self) -> bool:
        self.certificate.prove()
        return self._verdict.is_solved() and probing.has_passed(self._problem)

    def _conclude(self, status: Status) -> Status:
        certificate, start, claims = self.certificate, self._state.start, self._state.claims
        if self._oracle.traits.noise == "auto" and not probing.has_passed(self._problem):
            self._game.note("a limit struck before the noise was measured: nothing is proved")
            return status
        if self._state.salvage:
            self._state.salvage()
        upper, lower = certificate.nominal
        if not math.isfinite(upper - lower) or (claims.x is None and claims.y is None):
            # A limit struck before the first whole pair.
            has_x, has_y = claims.x is not None, claims.y is not None
            has_y |= not certificate.sides[1].is_at_origin
            certificate.prove_pair(None if has_x else start.x, None if has_y else start.y)
            if not has_x:
                certificate.try_best_reply()
        return Status.solved if self._is_proved_solved() else status

    def _keep_the_best(self) -> None:
        """After a fault or Ctrl-C. Only a stored matrix is asked again; a cost may fail again."""
        traits = self._oracle.traits
        with suppress(Exception, KeyboardInterrupt):
            if self._state.salvage:
                self._state.salvage()
        with suppress(Exception, KeyboardInterrupt):
            if traits.is_trusted and traits.has_rows:
                self.certificate.prove()
            self.certificate.widen()
        self._saver.save()

    def _report(self) -> bool:
        """Tell the history, the bar, the checkpoint and the callback. True means stop."""
        ball = self._problem.x_cost.round
        if ball and ball.radius < math.inf and self.certificate.nominal[1] == -math.inf:
            return False  # against a bounded x, the very first y will give a bound
        progress = self._history.record()
        self._show(progress)
        self._saver.save_if_due(progress.matvecs)
        return bool(self._callback and self._callback(progress))

    def _result(self, status: Status, text: str) -> Result:
        if self._oracle.leans_on_the_past:  # what has not been proved may be another matrix's
            self._state.claims.forget()
        problem, report, last = self._problem, self._state.report, self._history.now()
        self._show(last)
        (x, upper, scores), (y, lower, gradient) = self.certificate.final()
        result = Result(
            x=x,
            y=y,
            lower=lower,
            upper=upper,
            status=status,
            message=text,
            counts=self._oracle.ledger.counts(),
            history=(*self._history.entries, last),
            method="+".join(report.ran) or self._method.name,
            seconds=last.seconds,
            notes=tuple(report.notes),
            leading_terms=report.leading_terms,
            scores=None if scores is None else problem.with_offset(x, scores),
            gradient=gradient,
        )
        if isinstance(trail := self._oracle.memory, Trail):
            trail.attach(result, self._oracle.used)
        return result

"""The one loop behind every method."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace

from .._compiled import norm, read_only
from .._types import Vector
from ..game import Candidate, Game
from ..game.unit_game import RowNormExceeded
from ..methods.protocol import BaseMethod, UsersMethod
from ..oracles.meter import BudgetSpent, TimeUp
from ..oracles.protocol import InconsistentOracleError
from . import messages, probing
from .certificate import Certificate
from .checkpoint import Checkpoint
from .convergence import Convergence
from .diagnosis import Diagnosis
from .history import History
from .interrupt import note_interrupt
from .prover import Prover
from .result import Progress, Result, Status
from .saving import Saver
from .stalling import StallWatch
from .warm_start import WarmStartLog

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
        self._prover, self._overclaimed = Prover(game, self.certificate), 0.0
        self._history = History(game.ledger, self.certificate, started)
        self._saver = Saver(checkpoint, game.problem, self.certificate)
        self._path = checkpoint.path if checkpoint else None

    def run(self, x: Vector | None, y: Vector | None, earlier: Result | None = None) -> Result:
        """Solve from a warm start, perhaps `earlier`'s. Whatever is raised has the best pair."""
        self._given = x, y
        try:
            status = self._solve(lambda: self._prepare(earlier))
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
        return self._result(status, self._message(status))

    def _message(self, status: Status) -> str:
        game, certificate, zero_margin = self._game, self.certificate, self._prover.zero_margin
        if status == Status.solved:
            return messages.why_solved(game, certificate, zero_margin)
        if status != Status.stalled:
            return messages.why_cut_short(status)
        if self._has_converged:
            return messages.why_converged(
                self._convergence.radius if self._convergence.witness else None
            )
        if isinstance(self._method, UsersMethod) and self._overclaimed > self._excused():
            return messages.why_refuted(self._overclaimed)
        unsolvable = messages.why_unsolvable(self._diagnosis, certificate.upper.value)
        return unsolvable or messages.why_stalled(game, certificate, zero_margin)

    def _until_limit(self, work: Callable[[], Status | None]) -> Status | None:
        try:
            return work()
        except BudgetSpent:
            return Status.matvec_limit
        except TimeUp:
            return Status.time_limit

    def _prepare(self, earlier: Result | None) -> None:
        self._state.survey()
        self._saver.resume(self._state)
        self._state.start.move_to(*self._given)
        is_noise_known = self._oracle.traits.noise != "auto"
        if is_noise_known:  # first, so that even the least budget gives the saved pair back
            self._saver.prove_saved_pair()
        probing.probe(self._problem, self._state)
        if not is_noise_known:
            self._saver.prove_saved_pair()
        if earlier and isinstance(log := self._oracle.memory, WarmStartLog):
            log.replay(earlier, self._game, self.certificate)

    def _solve(self, prepare: Callable[[], None]) -> Status:
        """After being misled it begins again, as the next run of the same call will."""
        state, status, chance = self._state, None, self._state.rng.bit_generator.state
        self._diagnosis, self._has_converged = Diagnosis(self._game), False
        self._convergence = Convergence(self._game, self.certificate, self._prover)
        try:
            if not (status := self._until_limit(prepare)):
                with closing(self._candidates()) as candidates:
                    status = self._until_limit(lambda: self._iterate(candidates)) or Status.stalled
            status = status if status == Status.solved else self._conclude(status)
            if status != Status.solved and not self._has_converged:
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
        state.forget_answers()
        state.start.move_to(*self._given)
        state.rng.bit_generator.state = chance
        if status == Status.stopped:
            return Status.stopped
        return self._solve(lambda: probing.probe(self._problem, state))

    def _candidates(self) -> Generator[Candidate, None, None]:
        game = self._game
        yield Candidate()  # a saved pair, or the origin, may be enough
        if game.is_warm:
            x, y = game.start_x, game.start_y
            with game.ledger.stage("setup"):
                scores, gradient = game.products(x, y)
                given = game.candidate(x, scores, y, gradient)
            yield given
        while True:
            try:
                yield from self._method.iterate(game)
                return
            except RowNormExceeded:
                game.note("a row was longer than row_norm, so the method restarted with more")

    def _iterate(self, candidates: Iterator[Candidate]) -> Status:
        oracle, watch, failed_proofs = self._oracle, StallWatch(), 0
        for step, candidate in enumerate(candidates):
            self._state.claims.offer(candidate)
            self.certificate.settle_for_free(candidate)
            self._reserve_for_measuring()
            is_new = candidate.x is not None or candidate.y is not None
            may_settle = is_new and self._convergence.looks_converged()
            if self._prover.looks_solved() or may_settle:
                used = oracle.used
                if self._is_proved_solved():
                    return Status.solved
                may_settle |= self._state.goal.is_swamped(self.certificate.nominal[1])
                may_settle |= failed_proofs > _MOST_FAILED_PROOFS / 3
                if may_settle and self._is_proved_converged():
                    break
                failed_proofs += oracle.used > used
                self._require_true_replays()
            if (step or self._saver.has_resumed) and self._report():
                return Status.stopped
            oracle.check_time()
            if failed_proofs > _MOST_FAILED_PROOFS:
                break
            if is_new and self._diagnosis.is_hopeless(*self.certificate.nominal):
                break
            if is_new and self._has_stalled(watch):
                break
        return Status.stalled

    def _reserve_for_measuring(self) -> None:
        """A proof in float32 takes three times the products, if the budget can spare them."""
        oracle, needed = self._oracle, 6 * self._problem.batch
        if self._state.error.can_be_measured and oracle.budget >= 4 * needed:
            oracle.reserve = needed

    def _has_stalled(self, watch: StallWatch) -> bool:
        goal, oracle = self._state.goal, self._oracle
        allowed = goal.allowed(self._state.claims.lower)
        # Rescaled columns may still show a margin that is far below this rounding.
        is_settled = self._prover.zero_margin.doubtful_columns is None
        rounding = goal.rounding if goal.rounding > allowed and is_settled else 0.0
        noise = 2 * oracle.noise * self._exposure() + rounding
        passes = oracle.ledger.total.row_reads / self._problem.shape[0]
        gap = self._game.gap + rounding
        steps = oracle.used / (2 * oracle.traits.block * self._problem.batch)
        return watch.has_stalled(gap, allowed, self.certificate.resolution, noise, passes, steps)

    def _exposure(self) -> float:
        """|x|_2 |y|_1, which is what noise in A is multiplied by in a bound."""
        x, y = self._state.claims.x, self._state.claims.y
        if not self._oracle.noise:
            return 1.0
        y = None if y is None else self._problem.terms.top(y)
        weight = 1.0 if self._problem.y_cost.is_mixture else 0.0 if y is None else abs(y).sum()
        return self._problem.length_in_bound(x) * float(weight)

    def _require_true_replays(self, has_stalled: bool = False) -> None:
        """Where A still repeats an old answer bit for bit, rounding takes the blame first."""
        if not self._oracle.leans_on_the_past:
            return
        is_suspect = any(log.is_suspect for log in self._oracle.logs)
        excused = self._excused(0 if is_suspect else _ROUNDINGS)
        if self.certificate.overclaimed > excused or (has_stalled and is_suspect):
            raise _Misled

    def _excused(self, roundings: int = _ROUNDINGS) -> float:
        """By how much a proof may fall short of honest claims."""
        noise = 2 * self._oracle.noise * self._exposure()
        return self.certificate.target + noise + roundings * self.certificate.resolution

    def _is_proved_solved(self, is_last: bool = False) -> bool:
        is_solved = self._prover.prove(is_last=is_last)
        self._overclaimed = max(self._overclaimed, self.certificate.overclaimed)
        return is_solved and probing.has_passed(self._problem)

    def _is_proved_converged(self) -> bool:
        self._has_converged = self._convergence.prove() and probing.has_passed(self._problem)
        return self._has_converged

    def _conclude(self, status: Status) -> Status:
        certificate, start, claims = self.certificate, self._state.start, self._state.claims
        if self._oracle.traits.noise == "auto" and not probing.has_passed(self._problem):
            self._game.note("a limit struck before the noise was measured: nothing is proved")
            return status
        if self._has_converged:
            return status
        if self._state.salvage:
            self._state.salvage()
        upper, lower = certificate.nominal
        self._diagnosis.is_hopeless(upper, lower, is_last=True)
        if not math.isfinite(upper - lower) or (claims.x is None and claims.y is None):
            # A limit struck before the first whole pair.
            has_x, has_y = claims.x is not None, claims.y is not None
            has_y |= not certificate.sides[1].is_at_origin
            certificate.prove_pair(None if has_x else start.x, None if has_y else start.y)
            if not has_x:
                certificate.try_best_reply()
        if self._is_proved_solved(is_last=status == Status.stalled):
            return Status.solved
        self._is_proved_converged()
        return status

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
        ball = self._problem.x_cost.isotropic
        if ball and ball.radius < math.inf and self.certificate.nominal[1] == -math.inf:
            return False  # against a bounded x, the very first y will give a bound
        progress = self._history.record()
        self._show(progress)
        self._saver.save_if_due(progress.matvecs)
        if self._callback is None:
            return False
        return bool(self._callback(replace(progress, x=read_only(self.certificate.best_x))))

    def _result(self, status: Status, text: str) -> Result:
        if self._oracle.leans_on_the_past:  # what has not been proved may be another matrix's
            self._state.claims.forget()
        problem, report, last = self._problem, self._state.report, self._history.now()
        self._show(last)
        (x, upper, scores), (y, lower, gradient) = self.certificate.final()
        radius = norm(x)
        if self._has_converged and (witness := self._convergence.witness):
            y, gradient, radius = witness.point.copy(), witness.product, self._convergence.radius
        result = Result(
            x=x,
            y=problem.terms.top(y),
            multipliers=tuple(problem.terms.below(y)),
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
            scores=None if scores is None else problem.with_offset(x, problem.terms.top(scores)),
            gradient=None if gradient is None else problem.terms.reduced(True, y, gradient)[1],
            converged=self._has_converged,
            radius=radius,
        )
        if isinstance(log := self._oracle.memory, WarmStartLog):
            log.attach(result, self._oracle.used)
        return result

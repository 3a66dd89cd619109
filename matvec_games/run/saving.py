"""When a run reads and writes its checkpoint."""

import math
import time

from ..game.problem import Problem
from ..game.state import Candidate, RunState
from .certificate import Certificate
from .checkpoint import Checkpoint

# Between saves of the best pair. A journal keeps every answer anyway; without one, products are
# cheap and saving is not.
_PRODUCTS, _SECONDS = 8, 1.0


class Saver:
    """Does nothing without a checkpoint."""

    def __init__(self, file: Checkpoint | None, problem: Problem, certificate: Certificate) -> None:
        self._file, self._problem, self._certificate = file, problem, certificate
        self._products, self._moment = 0, -math.inf
        self.has_resumed = False

    def resume(self, state: RunState) -> None:
        if self._file is None:
            return
        oracle, saved = self._problem.oracle, self._file.pair
        with oracle.released(), oracle.proving(), oracle.ledger.stage("checks"):
            self._file.recognise(self._problem.identify, oracle.traits.noise)
        if saved and not oracle.journal:
            state.start.move_to(saved.x, self._problem.terms.joined(saved.y))

    def prove_saved_pair(self) -> None:
        """Afresh, since it may come from other costs, where it had other bounds."""
        if self._file and (saved := self._file.pair):
            self._certificate.prove_pair(saved.x, self._problem.terms.joined(saved.y))
            self.has_resumed = True

    def save_if_due(self, products: int) -> None:
        if self._problem.oracle.journal:
            is_due = products - self._products >= _PRODUCTS * self._problem.batch
        else:
            is_due = self._file is not None and time.perf_counter() > self._moment + _SECONDS
        if is_due:
            self.save()
            self._products, self._moment = products, time.perf_counter()

    def save(self) -> None:
        upper, lower = self._certificate.upper, self._certificate.lower
        if (
            self._file
            and math.isfinite(upper.value - lower.value)
            and (upper.point.any() or lower.point.any())
        ):
            y = self._problem.terms.top(lower.point)  # a multiplier is found again for no product
            self._file.save_pair(Candidate(upper.point, upper.value, y, lower.value))

"""Independent solves in lockstep, so that their products go out in the same rounds.

A solver is ordinary code that waits for each product. So each runs as a coroutine, on a thread of
its own. Only one has the turn at a time, which keeps the run deterministic and needs no locks.
"""

import threading
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from .._types import Vector
from ..game.unit_game import UnitGame
from ..ledger import Ledger

T = TypeVar("T")
Query = tuple[bool, Vector]
"""Whether it is for the adjoint, and the vector."""


class _Cancelled(BaseException):
    """Unwinds a branch whose answers will never come."""


class _Branch:
    def __init__(self, task: Callable[["_Branch"], Any], ledger: Ledger) -> None:
        self.queries: list[Query] = []
        self.answers: list[Vector] = []
        self.result: Any = None
        self.stage, self._ledger = ledger.stage_name, ledger
        self._error: BaseException | None = None
        self._its_turn, self._our_turn = threading.Semaphore(0), threading.Semaphore(0)
        self._is_cancelled, self.has_ended = False, threading.Event()
        self._thread = threading.Thread(
            None, copy_context().run, "matvec-games solve", (self._run, task), daemon=True
        )

    def _run(self, task: Callable[["_Branch"], Any]) -> None:
        try:
            self._await_turn()
            self.result = task(self)
        except BaseException as error:
            self._error = error
        finally:
            self.has_ended.set()
            self._our_turn.release()

    def _await_turn(self) -> None:
        self._its_turn.acquire()
        if self._is_cancelled:
            raise _Cancelled

    def ask(self, queries: list[Query]) -> list[Vector]:
        """On the branch's thread: give up the turn until the answers are in."""
        self.queries, self.stage = queries, self._ledger.stage_name
        self._our_turn.release()
        self._await_turn()
        return self.answers

    def advance(self) -> None:
        """Run the branch to its next queries, or to its end."""
        if self._thread.ident is None:
            self._thread.start()
        with self._ledger.stage(self.stage):
            self._its_turn.release()
            self._our_turn.acquire()
        if self._error:
            raise self._error

    def close(self) -> None:
        self._is_cancelled = True
        self._its_turn.release(2)  # Ctrl-C may have come just before its turn
        if self._thread.ident is not None:
            self._thread.join()


class Lockstep:
    """A's products. Inside `together`, each waits to be sent with those of the other branches."""

    def __init__(self, A: UnitGame) -> None:
        self._A, self._ledger, self.shape = A, A.ledger, A.shape
        self._local = threading.local()

    def matvec(self, x: Vector) -> Vector:
        return self._ask([(False, x)])[0]

    def rmatvec(self, y: Vector) -> Vector:
        return self._ask([(True, y)])[0]

    def _ask(self, queries: list[Query]) -> list[Vector]:
        branch: _Branch | None = getattr(self._local, "branch", None)
        return branch.ask(queries) if branch else self._A.in_one_round(queries)

    def together(self, *tasks: Callable[[], T]) -> list[T]:
        """As `Ledger.independently`. A task may call it in turn."""
        ledger = self._ledger
        branches = live = [_Branch(partial(self._enter, task), ledger) for task in tasks]
        with ledger.stage(ledger.stage_name):  # whatever stage a cancelled branch leaves
            try:
                while live:
                    ledger.independently(*(branch.advance for branch in live))
                    if live := [branch for branch in live if not branch.has_ended.is_set()]:
                        self._answer(live)
            finally:
                for branch in branches:
                    branch.close()
        return [branch.result for branch in branches]

    def _enter(self, task: Callable[[], T], branch: _Branch) -> T:
        self._local.branch = branch
        return task()

    def _answer(self, branches: list[_Branch]) -> None:
        with self._ledger.stage(branches[0].stage):
            answers = iter(self._ask([query for branch in branches for query in branch.queries]))
        for branch in branches:
            branch.answers = [next(answers) for _ in branch.queries]

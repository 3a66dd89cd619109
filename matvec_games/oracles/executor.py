"""An oracle whose products run on a `concurrent.futures.Executor`.

A call carries only its vector and a key. A process that does not know the key says so, and the call
is sent again with the operator, which that process then keeps. This needs nothing but `submit`.
"""

import copy
import pickle
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from .._types import Array, Vector
from .base import Oracle
from .protocol import OracleError
from .views import RowView

_MOST_RECEIVED = 2  # operators that a worker keeps, since it is not told when a solve ends

_own: dict[str, Oracle] = {}  # of this process's solves, so that threads need no pickle
_received: dict[str, Oracle] = {}


class _Reply(NamedTuple):
    """Pickling drops an error's cause, so that travels beside it."""

    answer: Array | None = None
    complaint: str = ""
    cause: BaseException | None = None


def _serve(key: str, pickled: bytes | None, name: str, query: Array, nonce: str) -> _Reply | None:
    """Runs on a worker. The nonce keeps Dask from merging equal calls."""
    if (oracle := _own.get(key) or _received.get(key)) is None:
        if pickled is None:
            return None
        for old in list(_received)[: 1 - _MOST_RECEIVED]:
            _received.pop(old, None)
        oracle = _received[key] = pickle.loads(pickled)
    try:
        return _Reply(getattr(oracle, name)(query) if name else None)
    except OracleError as error:
        with suppress(Exception):  # an error that does not unpickle would break a whole pool
            pickle.loads(pickle.dumps(error.__cause__))
            return _Reply(None, str(error), error.__cause__)
        return _Reply(None, str(error))


def _pickled(oracle: Oracle) -> bytes:
    try:
        from cloudpickle import dumps  # it takes lambdas, and classes typed in a notebook
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(oracle))
    except Exception as error:
        raise OracleError(
            f"A cannot be pickled for the executor's processes ({error}); define it at the top "
            "level of a module and let it open its connections on first use, or use threads"
        ) from error


class _Session:
    """The operator as it is during one solve. The next solve sends it again, in case it changed."""

    def __init__(self, oracle: Oracle, executor: Any) -> None:
        self.key, self._oracle, self._executor = uuid.uuid4().hex, oracle, executor
        self._pickled, self._lock = b"", threading.Lock()

    def call(self, name: str, query: Array | None) -> Any:
        if (reply := self._submit(None, name, query)) is None:
            with self._lock:
                self._pickled = self._pickled or _pickled(self._oracle)
            reply = self._submit(self._pickled, name, query)
        if reply.complaint:
            raise OracleError(reply.complaint) from reply.cause
        return reply.answer

    def _submit(self, pickled: bytes | None, name: str, query: Array | None) -> Any:
        try:
            future = self._executor.submit(_serve, self.key, pickled, name, query, uuid.uuid4().hex)
            return future.result()
        except Exception as error:
            raise OracleError(f"the executor failed: {type(error).__name__}: {error}") from error


class OnExecutor(Oracle):
    """Each product waits for the executor. The meter makes several at once."""

    def __init__(self, inner: Oracle, executor: Any) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self.traits, self.adjoint_advice = inner.traits, inner.adjoint_advice
        self.remembered, self.remembered_signs = inner.remembered, inner.remembered_signs
        self._inner: Oracle = copy.copy(inner._inner if isinstance(inner, OnExecutor) else inner)
        self._inner.remembered, self._executor = None, executor
        self._sessions: list[_Session] = []

    @contextmanager
    def _session(self) -> Iterator[_Session]:
        self._sessions.append(session := _Session(self._inner, self._executor))
        _own[session.key] = self._inner
        try:
            yield session
        finally:
            del _own[session.key]
            self._sessions.remove(session)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._inner.in_use(), self._session() as session:
            session.call("", None)  # a pool forks at its first call, which is unsafe among threads
            yield

    def _call(self, name: str, query: Array) -> Any:
        for session in self._sessions[-1:]:
            return session.call(name, query)
        with self._session() as session:
            return session.call(name, query)

    def matvec(self, x: Vector) -> Any:
        return self._call("matvec", x)

    def rmatvec(self, y: Vector) -> Any:
        return self._call("rmatvec", y)

    def matmat(self, X: Array) -> Any:
        return self._call("matmat", X)

    def rmatmat(self, Y: Array) -> Any:
        return self._call("rmatmat", Y)

    def row_view(self) -> RowView:
        return self._inner.row_view()

    def column_view(self) -> RowView:
        return self._inner.column_view()

"""A warm start on the same problem replays the earlier run, and gets its answers for free.

The methods that keep a model of past products lose it in a start from their best pair, and then
often pay more than from nothing. Their queries hardly depend on the tolerance, so they repeat.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Vector
from ..game import Game
from ..game.state import Start
from ..oracles.conversion import as_numpy
from ..oracles.log import OVERHEAD, WARM_START_SHARE, Key, QueryLog
from .certificate import Certificate
from .result import Result, Status

_SHARE_OF_GAP, _WIDENINGS = 1e-6, 8  # by which a bound may miss, and still be the same bound


class WarmStartLog(QueryLog):
    """A run's answers, which its result carries.

    Args:
        memory: The method's bytes.
        settings: What the queries depend on, beside the problem and the start.
        start: The warm start.
    """

    def __init__(self, memory: int, settings: Any, start: tuple[Any, Any]) -> None:
        super().__init__()
        self._room, self._settings, self._start = memory // WARM_START_SHARE, settings, start
        self._answers: dict[Key, Vector] = {}
        self._bytes = self._length = 0
        self._can_replay = True

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if self._bytes + answer.nbytes + OVERHEAD > self._room:
            self._can_replay = False
        elif self._answers.setdefault(self._key(adjoint, query), answer) is answer:
            self._bytes += answer.nbytes + OVERHEAD

    def forget(self) -> None:
        super().forget()
        self._answers, self._bytes, self._can_replay = {}, 0, False

    def attach(self, result: Result, length: int) -> None:
        """A run that got no further than the last is not replayed, or a chain would stand still."""
        self._can_replay &= length > self._length
        self._earlier, self._length = {}, length
        vars(result)["_log"] = self

    def replay(self, result: Result, game: Game, certificate: Certificate) -> None:
        """After the probe. The warm start stays, unless the problem is the result's own."""
        old: WarmStartLog | None = vars(result).get("_log")
        is_solved = result.status == Status.solved
        if old and old._settings != self._settings:
            old = None
        if not (is_solved or (old and old._can_replay)) or not _reproduces(
            result, game, certificate
        ):
            return
        shared = old._answers.keys() & self._answers.keys() if old else set()
        shared = set() if game.oracle.noise else shared  # noisy answers are left to the audit
        if old and not all(np.array_equal(old._answers[k], self._answers[k]) for k in shared):
            old = None
        if not (old or is_solved):
            return
        game.state.start, self._start = Start(game.problem), (None, None)
        if old and any(half is not None for half in old._start):
            if not old._can_replay:
                return
            self._start = old._start
            game.start_from(*old._start)
        if old:
            self._earlier, self._answers = old._answers, old._answers.copy()
            self._bytes, self._length = old._bytes, old._length


def _reproduces(result: Result, game: Game, certificate: Certificate) -> bool:
    """Prove the result's pair, which the certificate then keeps. Are the bounds as they were?"""
    if game.oracle.remaining < 2 * game.problem.batch or not math.isfinite(result.gap):
        return False
    certificate.prove_pair(result.x, game.problem.terms.joined(result.y, result.multipliers))
    certificate.widen()
    noise = 2 * game.oracle.noise * float(np.linalg.norm(result.x) * np.abs(result.y).sum() or 1.0)
    for side, bound in zip(certificate.sides, (result.upper, result.lower), strict=True):
        widening = abs(side.bound.value - side.nominal)
        allowed = _SHARE_OF_GAP * result.gap + _WIDENINGS * widening + noise
        if not abs(side.nominal - bound) <= allowed < math.inf:
            return False
    return True


def starting_pair(start: Any, shape: tuple[int, int]) -> tuple[Vector | None, Vector | None]:
    if start is None:
        return None, None
    start = getattr(start, "result", start)
    if isinstance(start, Result):
        start = (start.x, start.y)
    if not isinstance(start, tuple | list) or len(start) != 2:
        raise TypeError("warm_start must be a result or a pair (x, y); use None for a missing half")
    x, y = map(as_numpy, start)
    return _starting_point("x", x, shape[1]), _starting_point("y", y, shape[0])


def _starting_point(name: str, point: Iterable[float] | None, length: int) -> Vector | None:
    if point is None:
        return None
    if np.iscomplexobj(np.asarray(point)):
        raise TypeError(f"warm_start's {name} is complex; it must be real")
    vector = np.array(point, dtype=np.float64)
    if vector.size != length:
        raise ValueError(f"warm_start's {name} has shape {vector.shape}; it must be ({length},)")
    if not np.isfinite(vector).all():
        raise ValueError(f"warm_start's {name} has NaN or infinity")
    return vector.reshape(-1)

"""The entry points: they check arguments, build a problem and hand it to the driver."""

import math
import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from . import _clock
from ._types import Vector
from ._validation import require_integer, require_positive
from .game import Game, RowSet, UnitBall
from .game.problem import Problem
from .game.simplex import Simplex
from .game.state import RunState
from .game.tolerance import ZERO_FLOOR, Tolerance
from .methods import Method, resolve_method
from .methods.protocol import adapted
from .oracles import MeteredOracle, as_oracle
from .oracles.audit import Audit
from .oracles.base import Oracle
from .oracles.conversion import as_numpy
from .run.bar import progress_bar
from .run.checkpoint import Checkpoint
from .run.driver import Callback, Driver
from .run.result import Result

DEFAULT_RTOL = 1e-4
DEFAULT_SHARE_OF_SPREAD = 1e-6

Pose = Callable[[MeteredOracle], Problem]
"""Builds a problem around the meter that a run will use."""


def solve(
    A: Any,
    eps: float | None = None,
    *,
    rtol: float | None = None,
    method: str | Method = "auto",
    row_norm: float | None = None,
    seed: int = 0,
    max_matvecs: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | tuple[Any, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    row_set: RowSet | None = None,
) -> Result:
    """Find min over |x| <= 1 of max(A @ x), with a proof.

    Args:
        A: A matrix or an operator: anything that `as_oracle` takes or returns.
        eps: Stop once upper - lower <= eps, in the units of A.
        rtol: Or once upper - lower <= rtol * |lower|. With neither given, rtol is 1e-4.
        method: A name from `methods.METHODS`, or a settings object.
        row_norm: A bound on the rows' norms, for the methods that need one.
        seed: The same seed and thread count give the same bits.
        max_matvecs: A budget of at least 2 products, the certificate's included.
        time_limit: Seconds, not counting compiling. The certificate's products may follow it.
        warm_start: An earlier result, or a pair (x, y) of which either may be None.
        checkpoint: A file that lets the same call carry on after a kill.
        callback: Called with a `Progress` at each step; a true answer stops the run.
        progress: Show a bar on standard error.
        row_set: The row player's set, if not the simplex. `max_margin` builds it from labels.

    Returns:
        The best pair found, with true bounds whatever its status.

    Raises:
        OracleError: The oracle failed or contradicted itself. Like any other exception from
            mid-run, it carries the best pair so far as `.result`.
    """
    return run(
        A,
        on_ball(row_set),
        tolerance_from(eps, rtol, Tolerance(None, DEFAULT_RTOL)),
        method=method,
        row_norm=row_norm,
        seed=seed,
        max_matvecs=max_matvecs,
        time_limit=time_limit,
        warm_start=warm_start,
        checkpoint=checkpoint,
        callback=callback,
        progress=progress,
    )


def solve_zero_sum(
    A: Any, eps: float | None = None, *, rtol: float | None = None, **solve_options: Any
) -> Result:
    """Find both players' strategies in the zero-sum game where the row player gains y . (A @ x).

    The result proves `lower = min(A.T @ y) <= value <= max(A @ x) = upper`.

    Args:
        A: The row player's payoffs, as anything that `solve` takes.
        eps: Stop once upper - lower <= eps. The default is 1e-6 of the difference between the
            largest and the least payoff; on a black box, of those that its products have shown.
        rtol: Or once upper - lower <= rtol * |lower|, or 1e-9 of that difference.
        **solve_options: The method, limits, warm start, checkpoint and progress, as in `solve`.
    """
    tolerance = tolerance_from(eps, rtol, Tolerance(None, None, DEFAULT_SHARE_OF_SPREAD))
    if rtol is not None:
        tolerance = Tolerance(eps, rtol, ZERO_FLOOR)
    return run(A, on_simplices, tolerance, **solve_options)


def tolerance_from(eps: float | None, rtol: float | None, default: Tolerance) -> Tolerance:
    require_positive("eps", eps)
    require_positive("rtol", rtol)
    return default if eps is None and rtol is None else Tolerance(eps, rtol)


def on_ball(rows: RowSet | None) -> Pose:
    def pose(oracle: MeteredOracle) -> Problem:
        n, d = oracle.shape
        if rows is not None and rows.size != n:
            raise ValueError(f"row_set has {rows.size} rows, but A has shape {oracle.shape}")
        return Problem(oracle, rows or RowSet(n), UnitBall(d))

    return pose


def on_simplices(oracle: MeteredOracle) -> Problem:
    if oracle.traits.is_gram:
        raise TypeError("a zero-sum game needs A itself: its Gram matrix does not fix the value")
    return Problem(oracle, Simplex(oracle.shape[0]), Simplex(oracle.shape[1]))


def require_playable(oracle: Oracle, pose: Pose, method: str | Method) -> None:
    """Give the method its chance to refuse the problem, without running it."""
    problem = pose(MeteredOracle(oracle))
    state = RunState.fresh(problem, Tolerance(None, None), np.random.default_rng(0))
    adapted(resolve_method(method)).check(Game.of(problem, state))


def run(
    A: Any,
    pose: Pose,
    tolerance: Tolerance,
    *,
    method: str | Method = "auto",
    row_norm: float | None = None,
    seed: int = 0,
    max_matvecs: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    planes: int = 1,
    **unknown: Any,
) -> Result:
    """Solve any problem. `planes` is the number of products that one point of it takes."""
    started, deadline = time.perf_counter(), _clock.now()
    if unknown:
        raise TypeError(f"there is no option {next(iter(unknown))!r}; see help(matvec_games.solve)")
    require_positive("time_limit", time_limit)
    require_integer("seed", seed, 0)
    require_integer("max_matvecs", max_matvecs, 2 * planes)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {callback!r}")
    settings, oracle = adapted(resolve_method(method)), as_oracle(A, row_norm=row_norm)
    traits = oracle.traits
    file = None if checkpoint is None else Checkpoint(checkpoint, oracle.shape, planes)
    problem = pose(
        MeteredOracle(
            oracle,
            budget=max_matvecs or math.inf,
            reserve=2 * planes,
            deadline=deadline + (time_limit or math.inf),
            audit=None if traits.is_trusted else Audit(traits),
            journal=None
            if settings.reads_rows and (traits.has_rows or traits.has_entries)
            else file,
        )
    )
    x, y = _starting_pair(warm_start, problem)
    state = RunState.fresh(problem, tolerance, np.random.default_rng(seed))
    settings.check(Game.of(problem, state))
    with ExitStack() as stack:
        if file:
            stack.enter_context(closing(file)).open()
        stack.enter_context(oracle.in_use())
        show = stack.enter_context(progress_bar(progress, max_matvecs))
        driver = Driver(
            problem, state, settings, started=started, checkpoint=file, callback=callback, show=show
        )
        return driver.run(x, y)


def _starting_pair(start: Any, problem: Problem) -> tuple[Vector | None, Vector | None]:
    if start is None:
        return None, None
    start = getattr(start, "result", start)
    if isinstance(start, Result):
        start = (start.x, start.y)
    if not isinstance(start, tuple | list) or len(start) != 2:
        raise TypeError("warm_start must be a result or a pair (x, y); use None for a missing half")
    x, y = map(as_numpy, start)
    return _starting_point("x", x, problem.columns.size), _starting_point("y", y, problem.rows.size)


def _starting_point(name: str, point: Iterable[float] | None, length: int) -> Vector | None:
    if point is None:
        return None
    if np.iscomplexobj(np.asarray(point)):
        raise TypeError(f"warm_start's {name} is complex; it must be real")
    vector = np.array(point, dtype=np.float64)
    if vector.shape != (length,):
        raise ValueError(f"warm_start's {name} has shape {vector.shape}; it must be ({length},)")
    if not np.isfinite(vector).all():
        raise ValueError(f"warm_start's {name} has NaN or infinity")
    return vector

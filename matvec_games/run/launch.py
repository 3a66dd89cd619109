"""Checks a run's settings, opens what it needs, and hands it to the driver."""

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _clock
from .._validation import require_integer, require_positive
from ..costs.check import check_written
from ..costs.written import charged_to
from ..game import Game
from ..game.offset import without_offset
from ..game.problem import Problem
from ..game.state import RunState
from ..game.tolerance import Tolerance
from ..methods import Method, resolve_method
from ..methods.protocol import BaseMethod, adapted
from ..oracles import MeteredOracle, as_oracle
from ..oracles.audit import Audit
from ..oracles.base import Oracle
from ..oracles.log import QueryLog
from ..oracles.memory import MemoryLog
from ..oracles.protocol import OracleError
from .bar import progress_bar
from .checkpoint import Checkpoint
from .driver import Callback, Driver
from .result import Result, Status
from .warm_start import WarmStartLog, starting_pair

Pose = Callable[[MeteredOracle], Problem]
"""Builds a problem around the meter that a run will use."""


def require_playable(oracle: Oracle, pose: Pose, method: str | Method) -> None:
    """Give the method its chance to refuse the problem, without running it."""
    problem = pose(MeteredOracle(oracle))
    state = RunState(problem, Tolerance(None, None), np.random.default_rng(0))
    adapted(resolve_method(method)).check(Game.of(problem, state))


def run(A: Any, pose: Pose, tolerance: Tolerance, **options: Any) -> Result:
    return drive(A, pose, tolerance, **options)[0]


def drive(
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
    **unknown: Any,
) -> tuple[Result, Driver]:
    """Solve any problem. The driver has each member's own bounds."""
    started, began = time.perf_counter(), _clock.now()
    if unknown:
        raise TypeError(f"there is no option {next(iter(unknown))!r}; see help(matvec_games.solve)")
    require_positive("time_limit", time_limit)
    require_integer("seed", seed, 0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {callback!r}")
    settings, oracle = adapted(resolve_method(method)), as_oracle(A, row_norm=row_norm)
    draft = pose(MeteredOracle(oracle))  # the meter's reserve and source depend on the problem
    require_integer("max_matvecs", max_matvecs, 2 * draft.batch)
    for cost, size in zip((draft.y_cost, draft.x_cost), draft.shape, strict=True):
        check_written(cost, size)
    draft.terms.check()
    earlier = getattr(warm_start, "result", warm_start)
    x, y = starting_pair(warm_start, draft.without_terms.shape)
    y = None if y is None else draft.terms.joined(y, getattr(earlier, "multipliers", ()))
    file = None if checkpoint is None else Checkpoint(checkpoint, oracle.shape, draft.batch)
    source, offset = without_offset(draft)
    reads_entries = settings.reads_rows and (oracle.traits.has_rows or oracle.traits.has_entries)
    meter = MeteredOracle(
        source,
        budget=max_matvecs or math.inf,
        reserve=2 * draft.batch,
        deadline=began + (time_limit or math.inf),
        audit=None if oracle.traits.is_trusted else Audit(oracle),
        journal=None if reads_entries else file,
        memory=None if reads_entries else _memory(source, settings, seed, (x, y)),
    )
    problem = pose(meter) if offset is None else replace(pose(meter), offset=offset)
    # A replay takes time and steps, so these limits would strike where they did.
    again = {Status.stalled: True, Status.time_limit: time_limit, Status.stopped: callback}
    if not isinstance(earlier, Result) or again.get(earlier.status):
        earlier = None
    game = Game.of(problem, RunState(problem, tolerance, np.random.default_rng(seed)))
    settings.check(game)
    with ExitStack() as stack:
        for log in filter(None, (file, meter.memory)):
            stack.enter_context(log.opened())
        stack.enter_context(oracle.in_use())
        stack.callback(charged_to.reset, charged_to.set(meter.ledger))
        show = stack.enter_context(progress_bar(progress, max_matvecs))
        driver = Driver(
            game, settings, started=started, checkpoint=file, callback=callback, show=show
        )
        try:
            result = driver.run(x, y, earlier)
        except OracleError as error:
            error.args = ("; ".join([str(error), *_notices(meter)]),)
            raise
        except MemoryError as error:
            raise _with_advice(error, settings, oracle.traits.has_entries) from error
        vars(result)["notes"] += _notices(meter) + _on_own_time(meter, settings, began)
        return result, driver


def _on_own_time(meter: MeteredOracle, method: BaseMethod, began: float) -> tuple[str, ...]:
    """`auto` saves products by default, which on a fast operator costs more time than it saves."""
    seconds, traits = _clock.now() - began, meter.traits
    is_unpriced = traits.cost is None and not traits.measures_cost and traits.block == 1
    if method.name != "auto" or not is_unpriced or seconds < max(1, 2 * meter.stopwatch.seconds):
        return ()
    return (
        "most of the time went on the solver's own arithmetic, to save products; "
        'to save seconds instead, pass as_oracle(A, cost="measure")',
    )


def _memory(oracle: Oracle, method: BaseMethod, seed: int, start: Any) -> QueryLog | None:
    """The oracle's own, or else one for the result to carry to a warm start."""
    traits, room = oracle.traits, getattr(method, "memory", 0)
    if oracle.remembered:
        return MemoryLog(oracle.remembered, oracle.remembered_signs, traits.is_gram)
    if room and not (traits.has_rows or traits.has_entries):
        return WarmStartLog(room, (method, seed, traits.block, traits.workers), start)
    return None


def _notices(meter: MeteredOracle) -> tuple[str, ...]:
    return tuple(log.file.notice for log in meter.logs if log.file and log.file.notice)


def _with_advice(error: MemoryError, method: Method, is_kernel: bool) -> MemoryError:
    """Name the setting that bounds what the run keeps."""
    advice = "use a method that keeps few vectors, such as mg.methods.Auto(memory=...)"
    if is_kernel:
        advice = "lower cache_size, which bounds the kernel's rows that are kept"
    elif memory := getattr(method, "memory", 0):
        setting = f"mg.methods.{type(method).__name__}(memory=...)"
        advice = f"pass method={setting} with less than its present {memory:,} bytes"
    advised = MemoryError(f"the solve ran out of memory; {advice}. {error}".strip())
    vars(advised).update(vars(error))  # the best pair so far
    return advised

"""The entry points: they check arguments, and pose a game of two costs."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ._validation import require_positive
from .costs import Ball, Conjugate, Simplex
from .costs.base import Cost
from .costs.sample_weights import LOSSES, SampleWeights
from .costs.written import as_cost
from .game import RowSet
from .game.problem import Problem
from .game.tolerance import ZERO_FLOOR, Tolerance
from .methods import Method
from .oracles import MeteredOracle, as_oracle
from .run.driver import Callback
from .run.launch import Pose, run
from .run.result import Result
from .run.warm_start import starting_pair

DEFAULT_RTOL = 1e-4
DEFAULT_SHARE_OF_SPREAD = 1e-6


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


def solve_game(
    A: Any, x_cost: Any, y_cost: Any, eps: float | None = None, *, rtol: float | None = None,
    **solve_options: Any,
) -> Result:  # fmt: skip
    """Find min over x of max over y of y . (A @ x) + x_cost(x) - y_cost(y), with a proof.

    Args:
        A: Anything that `solve` takes.
        x_cost: One of `costs`, or any object with `value`, `conjugate` and `prox`.
        y_cost: The same, for the player who maximises.
        eps: Stop once upper - lower <= eps.
        rtol: Or once upper - lower <= rtol * |lower|; with neither given it is 1e-4. Bounds that
            enclose 0 need only be within 1e-9 of the problem's size.
        **solve_options: The method, limits, warm start, checkpoint and progress, as in `solve`.

    Raises:
        OracleError: As in `solve`; also if a cost fails, or if its conjugate is wrong.
    """
    oracle = as_oracle(A)
    n, d = oracle.shape
    x_cost, y_cost = as_cost(x_cost, "x_cost").sized(d), as_cost(y_cost, "y_cost").sized(n)
    tolerance = tolerance_from(eps, rtol, Tolerance(None, DEFAULT_RTOL))
    if tolerance.rtol is not None:
        tolerance = replace(tolerance, of_spread=ZERO_FLOOR)
    if (weights := _as_sample_weights(x_cost, y_cost, n)) is None:
        return run(oracle, posed(x_cost, y_cost), tolerance, **solve_options)
    flips = -weights.signs
    if (start := solve_options.get("warm_start")) is not None:
        x, y = starting_pair(start, (n, d))
        solve_options["warm_start"] = x, None if y is None else flips * y
        if isinstance(start := getattr(start, "result", start), Result):
            solve_options["warm_start"] = _flipped(start, flips)
    try:
        result = run(oracle, posed(x_cost, weights, flips[None]), tolerance, **solve_options)
    except BaseException as error:
        if isinstance(getattr(error, "result", None), Result):
            error.result = _flipped(error.result, flips)  # type: ignore[attr-defined]
        raise
    return _flipped(result, flips)


def minimize(
    A: Any, loss: Any, penalty: Any, eps: float | None = None, *, rtol: float | None = None,
    **solve_options: Any,
) -> Result:  # fmt: skip
    """Find the least loss(A @ x) + penalty(x), with a proof.

    `result.x` is the answer, `result.upper` is its objective, and none is below `result.lower`.
    The other arguments are as in `solve_game`.
    """
    loss, penalty = as_cost(loss, "loss"), as_cost(penalty, "penalty")
    return solve_game(A, penalty, Conjugate(loss), eps, rtol=rtol, **solve_options)


def _as_sample_weights(x_cost: Cost, y_cost: Cost, n: int) -> SampleWeights | None:
    """A soft margin has solvers of its own, which take y without the labels' signs."""
    loss: Any = y_cost.dual
    round_, kind = x_cost.round, next((k for k in LOSSES if isinstance(loss, LOSSES[k])), None)
    if kind is None or not np.any(loss.C):
        return None
    if round_ is None or round_.stiffness != 1 or not round_.is_centred:
        return None
    return SampleWeights(loss.signs * np.ones(n), loss.C * np.ones(n), kind, False)


def _flipped(result: Result, flips: Any) -> Result:
    scores = None if result.scores is None else flips * result.scores
    flipped = replace(result, y=flips * result.y, scores=scores)
    vars(flipped)["_log"] = vars(result).get("_log")
    return flipped


def tolerance_from(eps: float | None, rtol: float | None, default: Tolerance) -> Tolerance:
    require_positive("eps", eps)
    require_positive("rtol", rtol)
    return default if eps is None and rtol is None else Tolerance(eps, rtol)


def posed(x_cost: Any, y_cost: Any, flips: Any = None) -> Pose:
    def pose(oracle: MeteredOracle) -> Problem:
        problem = Problem(oracle, y_cost, x_cost, flips)
        round_ = problem.x_cost.round
        if oracle.traits.is_gram and (round_ is None or not round_.is_centred):
            kind = "a zero-sum game" if problem.x_cost.is_mixture else f"the cost {x_cost!r}"
            raise TypeError(f"{kind} needs A itself: its Gram matrix does not fix the value")
        return problem

    return pose


def on_ball(rows: RowSet | None) -> Pose:
    return posed(Ball(), rows or Simplex())


on_simplices = posed(Simplex(), Simplex())

"""The entry points: they check arguments, and pose a game of two costs."""

import os
from dataclasses import replace
from typing import Any

from ._types import Vector
from ._validation import require_positive
from .costs import Ball, Conjugate, Simplex
from .costs.normal_form import normal_form
from .costs.sample_weights import SampleWeights
from .costs.written import as_cost
from .game import RowSet
from .game.problem import Problem
from .game.tolerance import ZERO_FLOOR, Tolerance
from .methods import Method
from .oracles import MeteredOracle, as_oracle
from .oracles.base import Oracle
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
    x_cost, y_cost = normal_form(x_cost, y_cost, oracle.shape)
    tolerance = tolerance_from(eps, rtol, Tolerance(None, DEFAULT_RTOL))
    if tolerance.rtol is not None:
        tolerance = replace(tolerance, of_spread=ZERO_FLOOR)
    if isinstance(y_cost, SampleWeights):
        return _run_with_signs(
            oracle, posed(x_cost, y_cost), -y_cost.signs, tolerance, solve_options
        )
    return run(oracle, posed(x_cost, y_cost), tolerance, **solve_options)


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


def _run_with_signs(
    oracle: Oracle, pose: Pose, signs: Vector, tolerance: Tolerance, options: dict[str, Any]
) -> Result:
    """A soft margin's solvers take y >= 0, where the caller's y has the signs in it."""
    start = options.get("warm_start")
    x, y = starting_pair(start, oracle.shape)
    if isinstance(start := getattr(start, "result", start), Result):
        options["warm_start"] = _flipped(start, signs)
    elif y is not None:
        options["warm_start"] = x, signs * y
    try:
        return _flipped(run(oracle, pose, tolerance, **options), signs)
    except BaseException as error:
        if isinstance(getattr(error, "result", None), Result):
            error.result = _flipped(error.result, signs)  # type: ignore[attr-defined]
        raise


def _flipped(result: Result, signs: Vector) -> Result:
    scores = None if result.scores is None else signs * result.scores
    flipped = replace(result, y=signs * result.y, scores=scores)
    vars(flipped)["_log"] = vars(result).get("_log")
    return flipped


def tolerance_from(eps: float | None, rtol: float | None, default: Tolerance) -> Tolerance:
    require_positive("eps", eps)
    require_positive("rtol", rtol)
    return default if eps is None and rtol is None else Tolerance(eps, rtol)


def posed(x_cost: Any, y_cost: Any) -> Pose:
    def pose(oracle: MeteredOracle) -> Problem:
        problem = Problem(oracle, y_cost, x_cost)
        round_ = problem.x_cost.round
        if oracle.traits.is_gram and (round_ is None or not round_.is_centred):
            kind = "a zero-sum game" if problem.x_cost.is_mixture else f"the cost {x_cost!r}"
            raise TypeError(f"{kind} needs A itself: its Gram matrix does not fix the value")
        return problem

    return pose


def on_ball(rows: RowSet | None) -> Pose:
    return posed(Ball(), rows or Simplex())


on_simplices = posed(Simplex(), Simplex())

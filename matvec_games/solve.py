"""The entry points: they check arguments, and pose a game of two costs."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ._validation import require_positive
from .costs import Ball, Conjugate, Linear, Simplex
from .costs.complex_form import joined, parts_of
from .costs.composed import complex_form, has_complex_data, split
from .costs.normal_form import normal_form
from .costs.sample_weights import SampleWeights
from .costs.written import as_cost
from .game import RowSet
from .game.problem import Problem
from .game.tolerance import ZERO_FLOOR, Tolerance
from .methods import Method
from .oracles import MeteredOracle, as_oracle
from .oracles.conversion import is_complex
from .oracles.real_form import on_complex_vectors
from .run.converting import Conversion, run_converted
from .run.driver import Callback
from .run.launch import Pose, run
from .run.result import Result
from .run.warm_start import starting_pair

DEFAULT_RTOL = 1e-4
DEFAULT_SHARE_OF_SPREAD = 1e-6

_NO_PENALTY = Linear(0)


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
    solve_posed = partial(run, oracle, posed(x_cost, y_cost), tolerance)
    if not isinstance(y_cost, SampleWeights):
        return solve_posed(**solve_options)
    # A soft margin's solvers take y >= 0, where the caller's y has the signs in it.
    starting_pair(solve_options.get("warm_start"), oracle.shape)  # refuses a misshapen one
    flipping = Conversion(np.asarray, partial(np.multiply, -y_cost.signs))
    return run_converted(solve_posed, solve_options, flipping, flipping)


def minimize(
    A: Any, loss: Any, penalty: Any = _NO_PENALTY, eps: float | None = None, *,
    rtol: float | None = None, **solve_options: Any,
) -> Result:  # fmt: skip
    """Find the least loss(A @ x) + penalty(x), with a proof.

    `result.x` is the answer, `result.upper` is its objective, and none is below `result.lower`.
    If A or the data is complex, so is x. The other arguments are as in `solve_game`.
    """
    loss = as_cost(loss, "loss")
    penalty = as_cost(_NO_PENALTY if penalty is None else penalty, "penalty")
    if not (is_complex(A) or has_complex_data(loss) or has_complex_data(penalty)):
        return solve_game(A, penalty, Conjugate(loss), eps, rtol=rtol, **solve_options)
    n, d = (oracle := on_complex_vectors(A)).shape
    loss, penalty = complex_form(loss, n // 2), complex_form(penalty, d // 2)
    solve_parts = partial(solve_game, oracle, penalty, Conjugate(loss), eps, rtol=rtol)
    inward, outward = Conversion(parts_of, parts_of), Conversion(joined, joined)
    return run_converted(solve_parts, solve_options, inward, outward)


def tolerance_from(eps: float | None, rtol: float | None, default: Tolerance) -> Tolerance:
    require_positive("eps", eps)
    require_positive("rtol", rtol)
    return default if eps is None and rtol is None else Tolerance(eps, rtol)


def posed(x_cost: Any, y_cost: Any) -> Pose:
    def pose(oracle: MeteredOracle) -> Problem:
        plain, terms = split(as_cost(x_cost, "x_cost"), oracle.shape[1])
        problem = Problem(oracle, y_cost, plain).with_terms(terms)
        isotropic = problem.x_cost.isotropic
        if oracle.traits.is_gram and (terms or isotropic is None or not isotropic.is_centred):
            kind = "a zero-sum game" if problem.x_cost.is_mixture else f"the cost {x_cost!r}"
            raise TypeError(f"{kind} needs A itself: its Gram matrix does not fix the value")
        return problem

    return pose


def on_ball(rows: RowSet | None) -> Pose:
    return posed(Ball(), rows or Simplex())


on_simplices = posed(Simplex(), Simplex())

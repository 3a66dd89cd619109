"""The rivals that a user could write in a page. None has a rule for stopping: each runs until its
operator or objective raises `Finished`."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import Bounds, minimize

import matvec_games as mg

# PDLP's shares: restart once the move has fallen to the first; or to the second, and is rising;
# or once the third share of all steps has passed since the last restart.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.8, 0.36


class Finished(Exception):
    pass


def lbfgsb(objective: Callable[[np.ndarray], Any], z: np.ndarray, low: Any, high: Any) -> None:
    """SciPy's, with twice its usual memory, and started again whenever its line search gives up."""
    options = {"maxiter": 10**9, "maxfun": 10**9, "ftol": 0, "gtol": 0, "maxcor": 20}
    bounds = Bounds(low, high)
    while True:
        z = minimize(objective, z, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def lbfgsb_on_costs(A: Any, loss: Any, penalty: Any) -> None:
    """For a smooth loss. An l1 penalty is linear in x's positive and negative parts."""
    d = A.shape[1]

    def fit(x: np.ndarray) -> tuple[float, np.ndarray]:
        scores = A.matvec(x)
        return loss.value(scores), A.rmatvec(loss.gradient(scores))

    def in_parts(parts: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = fit(parts[:d] - parts[d:])
        return value + penalty.weight * parts.sum(), np.r_[gradient, -gradient] + penalty.weight

    def ridge(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = fit(x)
        return value + penalty.value(x), gradient + penalty.gradient(x)

    if isinstance(penalty, mg.costs.L1):
        lbfgsb(in_parts, np.zeros(2 * d), 0, np.inf)
    elif isinstance(penalty, mg.costs.Box):
        lbfgsb(fit, np.zeros(d), penalty.low, penalty.high)
    else:
        lbfgsb(ridge, np.zeros(d), -np.inf, np.inf)


def restarted_fista(A: Any, loss: Any, penalty: Any, spectral_norm: float) -> None:
    """With O'Donoghue and Candes's restarts. The step grows, and is halved when it is too long."""
    x = old = penalty.start(A.shape[1])
    scores = old_scores = A.matvec(x)
    t, step = 1.0, 4 / spectral_norm**2
    while True:
        next_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        momentum = (t - 1) / next_t
        ahead, ahead_scores = x + momentum * (x - old), scores + momentum * (scores - old_scores)
        gradient = A.rmatvec(y := loss.gradient(ahead_scores))
        old, old_scores, step = x, scores, step / 0.9
        while True:
            scores = A.matvec(x := penalty.prox(ahead - step * gradient, step))
            curvature = (loss.gradient(scores) - y) @ (scores - ahead_scores)
            if step * curvature <= norm(x - ahead) ** 2 * (1 + 1e-9):
                break
            step /= 2
        t = 1.0 if (ahead - x) @ (x - old) > 0 else next_t


def restarted_pdhg(A: Any, loss: Any, penalty: Any, spectral_norm: float) -> None:
    """Lu and Yang's reflected Halpern steps. Each restart balances the two players' steps anew."""
    x, y = penalty.start(A.shape[1]), loss.dual.start(A.shape[0])
    latest, balance, total = (x, A.matvec(x), y, A.rmatvec(y)), 1 / spectral_norm, 0
    while True:
        x_step, y_step = 0.99 * balance / spectral_norm, 0.99 / balance / spectral_norm
        state = anchor = latest
        moves: list[float] = []
        for k in count(1):
            x, scores, y, gradient = state
            new_scores = A.matvec(new_x := penalty.prox(x - x_step * gradient, x_step))
            new_y = loss.dual.prox(y + y_step * (2 * new_scores - scores), y_step)
            latest, total = (new_x, new_scores, new_y, A.rmatvec(new_y)), total + 1
            square = norm(new_x - x) ** 2 / x_step + norm(new_y - y) ** 2 / y_step
            moves.append(max(square - 2 * (new_y - y) @ (new_scores - scores), 0) ** 0.5)
            if k > 1:
                enough = _NECESSARY if moves[-1] > moves[-2] else _SUFFICIENT
                if moves[-1] <= enough * moves[0] or k >= _OVERDUE * total:
                    break
            parts: Any = zip(latest, state, anchor, strict=True)
            state = tuple((k * (2 * new - now) + first) / (k + 1) for new, now, first in parts)
        x_move, y_move = norm(new_x - anchor[0]), norm(new_y - anchor[2])
        if x_move and y_move:
            balance = np.sqrt(balance * x_move / y_move)

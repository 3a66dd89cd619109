"""Watches a rival's products, and proves from them all that they can prove, at no charge."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, svds

from matvec_games.rounding import Error

from .inverse_problems import Problem
from .measuring import BlackBox
from .plain_solvers import Finished
from .study import Row


class Referee(BlackBox):
    """Each A x bounds the least objective from above, and each A.T y from below.

    So a rival needs no rule for stopping, and libraries run as they are. The time spent on the
    bounds is not the rival's.
    """

    def __init__(self, problem: Problem, rtol: float, budget: int) -> None:
        super().__init__(problem.A)
        self._problem, self._rtol, self._budget = problem, rtol, budget
        self.lower, self.upper, self.x = -np.inf, np.inf, np.zeros(self.shape[1])
        self._trail: list[tuple[int, float, float]] = []
        self._started = 0.0

    def matvec(self, x: np.ndarray) -> np.ndarray:
        scores, paused = super().matvec(x), self._elapsed()
        if (
            value := self._problem.loss.value(scores) + self._problem.penalty.value(x)
        ) < self.upper:
            self.upper, self.x = value, x.copy()
            self._trail.append((self.count, paused, value))
        self._resume(paused)
        return scores

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        gradient, paused = super().rmatvec(y), self._elapsed()
        _, loss, penalty = self._problem
        for sign in (1, -1):  # the libraries send b - A x, which is -y
            t = sign * penalty.dual.feasible_scale(-sign * gradient, Error())
            self.lower = max(self.lower, -loss.conjugate(t * y) - penalty.conjugate(-t * gradient))
        self._resume(paused)
        return gradient

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _resume(self, paused: float) -> None:
        self._started = time.perf_counter() - paused
        if self.is_proved or self.count >= self._budget:
            raise Finished

    @property
    def is_proved(self) -> bool:
        return bool(self.upper - self.lower <= self._rtol * abs(self.lower) < np.inf)

    def watch(self, rival: Callable[["Referee"], object]) -> Row:
        """`trail` has the products, the seconds and the objective at each improvement."""
        self._started = time.perf_counter()
        with suppress(Finished):
            rival(self)
        short = "matvec_limit" if self.count >= self._budget else "stalled"
        row = {"status": "solved" if self.is_proved else short, "matvecs": self.count}
        bounds = {"lower": self.lower, "upper": self.upper}
        return row | {"seconds": self._elapsed(), **bounds, "trail": self._trail}


def as_scipy(box: BlackBox) -> Any:
    products = (lambda x: box.matvec(x.ravel())), (lambda y: box.rmatvec(y.ravel()))
    return LinearOperator(box.shape, *products, dtype=float)


def spectral_norm(A: Any) -> float:
    """Rounded up, since Lanczos's estimate lies below it."""
    (found,) = svds(as_scipy(BlackBox(A)), 1, tol=0.05, return_singular_vectors=False, rng=0)
    return 1.005 * float(found)

"""The largest margin for any labelled data: hard if there is one, and else soft."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _clock
from .._types import Array, Vector
from .._validation import require_integer, require_positive
from ..game.columns import units_by_products
from ..ledger import Counts
from ..oracles import MeteredOracle, as_oracle
from ..oracles.base import Oracle
from ..run.result import Result, Status
from .columns import column_moments, usual_penalty
from .hyperplane import max_margin
from .labels import against_the_rest
from .soft_margin import fit_planes

_LIMITS = (Status.matvec_limit, Status.time_limit, Status.stopped)
_PROBES = 4  # products that size up the columns of a black box


@dataclass(frozen=True)
class BinaryFit:
    """One decision function, scaled as an SVM's is: +1 and -1 on the edges of the margin."""

    coef: Vector
    intercept: float
    margin: float
    margin_bound: float
    support: Array
    separable: bool | None
    penalty: float | None
    """The squared hinge's C, if the margin asked for was not positive."""
    status: Status
    counts: Counts
    message: str
    converged: bool = False


def fit_one_against_rest(X: Any, codes: Array, classes: int, **options: Any) -> list[BinaryFit]:
    """Fit class 1 against class 0, or with more classes each against the rest.

    `codes` numbers the classes from 0, and the options are `max_margin`'s.
    """
    samples, fits, penalty = as_oracle(X), [], None
    # A resumed fit skips finished classes, so it could not repeat a run that used their products.
    samples = as_oracle(
        samples, remember=not (samples.traits.has_rows or options.get("checkpoint"))
    )
    for plane, signs in enumerate(against_the_rest(codes, classes)):
        own = options if classes == 2 else with_own_checkpoint(options, str(plane))
        fits.append(fit_largest_margin(samples, signs, penalty, **own))
        penalty = fits[-1].penalty or penalty
    return fits


def fit_largest_margin(
    samples: Oracle, signs: Vector, penalty: float | None = None, **options: Any
) -> BinaryFit:
    """`penalty` is the fallback's C, if it has been chosen for these samples already."""
    require_integer("max_matvecs", options.get("max_matvecs"), 2)
    require_positive("time_limit", options.get("time_limit"))
    return _Fitter(samples, signs, options).fit(penalty)


def with_own_checkpoint(options: dict[str, Any], suffix: str) -> dict[str, Any]:
    path = options.get("checkpoint")
    return options | {"checkpoint": f"{os.fspath(path)}.{suffix}"} if path else options


def first_unsolved(runs: Sequence[BinaryFit | Result]) -> BinaryFit | Result:
    """The run that speaks for all: the first that has not converged, or else was not solved."""
    return max(runs, key=lambda run: (run.status != Status.solved) * (2 - run.converged))


class _Fitter:
    """The solves for one decision function, which share its limits."""

    def __init__(self, samples: Oracle, signs: Vector, options: dict[str, Any]) -> None:
        self._samples, self._signs, self._options = samples, signs, options
        self._budget = options.pop("max_matvecs", None) or math.inf
        self._deadline = _clock.now() + (options.pop("time_limit", None) or math.inf)
        self._intercept = bool(options.get("fit_intercept"))
        self._counts = Counts()

    def fit(self, penalty: float | None) -> BinaryFit:
        plane = max_margin(self._samples, self._signs, **self._limits(), **self._options)
        result, width = plane.result, plane.half_width if plane.margin > 0 else math.inf
        self._counts += result.counts
        fit = BinaryFit(
            plane.w / width, plane.intercept / width, plane.margin, plane.margin_bound,
            plane.support, plane.separable, None, result.status, self._counts, result.message,
            result.converged,
        )  # fmt: skip
        if plane.margin > 0:
            return fit
        if result.status == Status.stalled:
            warnings.warn(f"separability is not known. {result.message}", stacklevel=2)
        if result.status not in _LIMITS:
            can_go_on = self._budget - self._counts.matvecs >= 4
            fit = (
                self._soften(fit, penalty)
                if can_go_on
                else replace(fit, status=Status.matvec_limit, converged=False)
            )
        if not fit.coef.any() and fit.status != Status.solved:
            coef, intercept = self._between_means()
            fit = replace(fit, coef=coef, intercept=intercept)
        return replace(fit, counts=self._counts)

    def _limits(self) -> dict[str, Any]:
        left = max(2, self._budget - self._counts.matvecs - 2)  # two are kept for `_between_means`
        seconds = max(1e-9, self._deadline - _clock.now())
        return {
            "max_matvecs": None if left == math.inf else int(left),
            "time_limit": None if seconds == math.inf else seconds,
        }

    def _soften(self, hard: BinaryFit, penalty: float | None) -> BinaryFit:
        """The squared hinge's objective is 1 / (2 margin^2), for samples with private features."""
        penalty = penalty or self._usual_penalty()
        shared = ("rtol", "seed", "checkpoint", "callback", "progress")
        options = with_own_checkpoint(
            {k: v for k, v in self._options.items() if k in shared}, "soft"
        )
        planes = fit_planes(
            self._samples, self._signs[None], penalty, np.ones(self._signs.size), "squared_hinge",
            self._intercept, **self._limits(), **options,
        )  # fmt: skip
        self._counts += planes.result.counts
        margin, bound = (
            (2 * value) ** -0.5 if value > 0 else math.inf
            for value in (float(planes.objective[0]), float(planes.objective_bound[0]))
        )
        return replace(
            hard,
            coef=planes.coef[0],
            intercept=float(planes.intercept[0]),
            margin=margin,
            margin_bound=bound,
            support=np.flatnonzero(planes.is_support[0]),
            penalty=penalty,
            status=planes.result.status,
            converged=planes.result.converged,
            message=planes.result.message,
        )

    def _usual_penalty(self) -> float:
        traits, meter, n = self._samples.traits, MeteredOracle(self._samples), self._signs.size
        with meter.ledger.stage("setup"):
            if traits.has_rows:
                mean, variances = column_moments(meter.rows().matrix)
                variances = variances if self._intercept else variances + mean**2
                meter.report_reads(rows=2 * n)
            elif traits.is_gram or self._budget - self._counts.matvecs < 4 + _PROBES:
                return 1.0
            else:
                sides = np.ones(n) if self._intercept else None
                variances = units_by_products(meter, sides, np.finfo(float).eps).spread ** 2 / (
                    2 * n
                )
        self._counts += meter.counts
        return usual_penalty(variances)

    def _between_means(self) -> tuple[Vector, float]:
        """When a limit left no margin: least squares along the line between the classes' means."""
        signs, offset = self._signs, float(self._signs.mean()) * self._intercept
        if self._budget - self._counts.matvecs < 2:
            return np.zeros(self._samples.shape[1]), offset
        meter = MeteredOracle(self._samples)
        direction = signs - offset if meter.traits.is_gram else meter.rmatvec(signs - offset)
        direction /= np.abs(direction).max() or 1.0
        scores = meter.matvec(direction)
        self._counts += meter.counts
        centre = float(scores.mean()) * self._intercept
        slope = (scores - centre) @ signs / (np.square(scores - centre).sum() or 1.0)
        return slope * direction, float(offset - slope * centre)

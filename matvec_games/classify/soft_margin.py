"""From labelled data to a soft margin's problem, and from its solution to planes."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Array, Vector
from .._validation import require_choice, require_positive
from ..costs import Squares
from ..costs.sample_weights import LOSSES, SampleWeights
from ..game.tolerance import Tolerance
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..run.launch import drive
from ..run.result import Result
from ..solve import DEFAULT_RTOL, posed, tolerance_from
from .labels import checked_weights, two_classes, with_class_weights

_DUST = 1e-9  # of the largest weight in y
_WEIGHT_RANGE = 1e200  # of C times a weight, either way, so that the objective fits a float
NEARLY_UNPENALISED = (
    "for logistic regression with next to no penalty, give a large one, such as 1e6"
)


@dataclass(frozen=True, eq=False, repr=False)
class SoftMargin:
    """The decision function coef . x + intercept, which is positive for `classes[1]`.

    Attributes:
        coef: One number for each feature. For a `GramOracle` it has one for each sample, and
            the scores are `K @ coef + intercept`.
        intercept: 0 unless one was asked for.
        objective: |coef|^2 / 2 + C sum(weight * loss), for this plane.
        objective_bound: No plane has a smaller objective; `result.y` is the proof.
        support: The rows that carry the dual solution.
        classes: The two labels, in order.
        result: The run, with its status and counts.
    """

    coef: Vector
    intercept: float
    objective: float
    objective_bound: float
    support: Array
    classes: Array
    result: Result

    def __repr__(self) -> str:
        return (
            f"SoftMargin(objective={self.objective:.9g}, "
            f"objective_bound={self.objective_bound:.9g}, status={self.result.status.value!r})"
        )


def soft_margin(
    X: Any,
    labels: Any,
    C: float = 1.0,
    *,
    loss: str = "squared_hinge",
    sample_weight: Any = None,
    fit_intercept: bool = False,
    **solve_options: Any,
) -> SoftMargin:
    """Minimise |coef|^2 / 2 + C sum(weight * loss) over planes, with a proof.

    A sample's margin is sign * (coef . x + intercept), and its slack is max(0, 1 - margin).

    Args:
        X: One sample a row, as anything that `solve` takes. It is not rescaled.
        labels: Any two distinct values, one for each row.
        C: The weight of the loss. Less regularises more.
        loss: "squared_hinge", the square of the slack; "hinge", the slack itself; or "logistic",
            log(1 + exp(-margin)).
        sample_weight: A weight of k counts as k copies of the row, and 0 drops it.
        fit_intercept: Allow an exact, unpenalised intercept; else the plane meets the origin.
        **solve_options: As in `solve`. `eps` and `rtol` bound the gap in the objective.
    """
    samples = as_oracle(X)
    classes, signs = two_classes(labels, samples.shape[0], "SoftMarginClassifier")
    weights = checked_weights(sample_weight, signs.size)
    weights = with_class_weights(weights, None, classes, (signs > 0).astype(int))
    planes = fit_planes(samples, signs[None], C, weights, loss, fit_intercept, **solve_options)
    return SoftMargin(
        planes.coef[0],
        float(planes.intercept[0]),
        float(planes.objective[0]),
        float(planes.objective_bound[0]),
        np.flatnonzero(planes.is_support[0]),
        classes,
        planes.result,
    )


@dataclass(frozen=True)
class FittedPlanes:
    """Each array has one entry or row for each plane."""

    coef: Array
    intercept: Vector
    objective: Vector
    objective_bound: Vector
    is_support: Array
    result: Result


def require_soft_settings(C: Any, loss: Any) -> None:
    if C is None:
        raise TypeError("C must be a number, not None")
    if isinstance(C, Real) and math.inf == C:
        if loss == "logistic":
            raise ValueError(f"C must be finite; {NEARLY_UNPENALISED}")
        raise ValueError("C must be finite; for the hard margin, use MaxMarginClassifier")
    require_positive("C", C)
    require_choice("loss", loss, tuple(LOSSES))


def fit_planes(
    samples: Oracle,
    signs: Array,
    C: float,
    weights: Array,
    loss: str,
    fit_intercept: bool,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    **options: Any,
) -> FittedPlanes:
    """One run for a batch of soft margins, with a row of `signs` for each."""
    require_soft_settings(C, loss)
    if not 1 / _WEIGHT_RANGE < float(C) * float(weights.max()) < _WEIGHT_RANGE:
        raise ValueError(f"C times the largest weight must lie within {_WEIGHT_RANGE:g} of 1")
    y_cost = SampleWeights(signs, float(C) * weights, loss, bool(fit_intercept))
    tolerance = tolerance_from(eps, rtol, Tolerance(None, DEFAULT_RTOL))
    result, driver = drive(samples, posed(Squares(), y_cost), tolerance, **options)
    upper, lower = (side.values for side in driver.certificate.sides)
    intercept = driver.certificate.sides[0].intercepts + np.zeros(len(signs))
    Y = result.y.reshape(signs.shape)
    is_support = _DUST * Y.max(axis=1, keepdims=True) < Y
    coef = result.x.reshape(len(signs), -1)
    return FittedPlanes(coef, intercept, upper, lower, is_support, result)

"""From labelled data to a game, and from its solution to a hyperplane."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array, Vector
from .._validation import require_positive
from ..game import RowSet
from ..game.tolerance import Tolerance
from ..oracles import as_oracle
from ..oracles.adapt import SignedOracle
from ..run.launch import drive
from ..run.result import Result, Status
from ..solve import DEFAULT_RTOL, on_ball, tolerance_from
from .labels import two_classes

_DUST = 1e-4  # of a typical support row's weight


@dataclass(frozen=True, eq=False, repr=False)
class Hyperplane:
    """The plane w . x + intercept = 0, with `classes[1]` on its positive side.

    Attributes:
        w: Of length 1 where the margin is positive, and 0 otherwise. For a `GramOracle` it holds
            one coefficient for each sample, and the scores are `K @ w + intercept`.
        margin: The least distance from a sample to the plane, in the data's units. With `nu`, the
            mean signed distance of the worst share nu of the samples.
        margin_bound: No plane has a larger margin; `result.y` is the proof.
        separable: True if this plane separates the classes. False if it is proved that none does,
            to the tolerance: `margin_bound` is then at most `rho` or, without that, about 1e-9 of
            the samples' spread, in each column's own units too (more for float32 products). None
            if neither is known; `result.message` then says why.
        support: The rows that carry the dual solution.
        half_width: The distance from the plane to the edges of its margin. With `nu` it is more
            than `margin`, since samples lie inside the edges.
    """

    w: Vector
    intercept: float
    margin: float
    margin_bound: float
    separable: bool | None
    support: Array
    classes: Array
    result: Result
    half_width: float

    def __repr__(self) -> str:
        return (
            f"Hyperplane(margin={self.margin:.9g}, margin_bound={self.margin_bound:.9g}, "
            f"separable={self.separable}, status={self.result.status.value!r})"
        )


def max_margin(
    X: Any,
    labels: Any,
    rho: float | None = None,
    *,
    fit_intercept: bool = False,
    nu: float | None = None,
    **solve_options: Any,
) -> Hyperplane:
    """Find the plane that separates two classes by the largest margin, with a proof.

    Args:
        X: One sample a row, as anything that `solve` takes. It is not copied or rescaled.
        labels: Any two distinct values, one for each row.
        rho: Stop within rho of the best margin. The default is `solve`'s relative tolerance.
        fit_intercept: Allow an exact, unpenalised intercept; else the plane meets the origin.
        nu: Use the nu-SVM's soft margin, where up to this share of samples may fall short.
        **solve_options: Passed to `solve`.
    """
    require_positive("rho", rho)
    eps = solve_options.pop("eps", None)
    if rho is not None and eps is not None:
        raise TypeError("rho and eps are the same tolerance; give only one")
    samples = as_oracle(X)
    classes, signs = two_classes(labels, samples.shape[0], "MaxMarginClassifier")
    rows = RowSet(signs.size, signs if fit_intercept else None, nu)
    tolerance = tolerance_from(
        rho or eps, solve_options.pop("rtol", None), Tolerance(None, DEFAULT_RTOL)
    )
    result, driver = drive(SignedOracle(samples, -signs), on_ball(rows), tolerance, **solve_options)
    scores = result.scores
    assert scores is not None
    levels, intercept = rows.thresholds(scores), float(driver.certificate.sides[0].intercepts[0])
    widening, separable = max(result.upper - rows.support(scores), 0.0), None
    if result.upper < 0 and (not rows.is_capped or (signs * intercept > scores + widening).all()):
        separable = True
    elif result.status == Status.solved and not result.x.any():
        separable = False
    return Hyperplane(
        w=result.x,
        intercept=intercept,
        margin=0.0 - result.upper,
        margin_bound=0.0 - result.lower,
        separable=separable,
        support=_support(result, np.array(levels)[rows.group] - scores),
        classes=classes,
        result=result,
        half_width=0.0 - (levels[-1] + levels[0]) / 2,
    )


def _support(result: Result, slack: Vector) -> Array:
    """Leave out weights that are tiny, and light ones on rows that are clearly off the margin."""
    y, typical = result.y, float(np.square(result.y).sum())
    band = math.sqrt(max(result.gap, 1e-12 * -result.lower) * -result.lower)
    return np.flatnonzero((y > _DUST * typical) & ((slack <= band) | (y > 0.1 * typical)))

"""Fitted exponents, with their intervals."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Vector
from .figures import Points


class Estimate(NamedTuple):
    """A measured number, and its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} [{self.low:.2f}, {self.high:.2f}]"


def with_interval(value: float, error: float, freedom: int) -> Estimate:
    """Student's interval for a standard error. It is endless without a degree of freedom."""
    from scipy.special import stdtrit

    half_width = float(stdtrit(freedom, 0.975)) * error if freedom > 0 else math.inf
    return Estimate(float(value), float(value - half_width), float(value + half_width))


def fitted_slope(points: Points) -> Estimate:
    """The slope of log y against log x. It takes two different x, and positive values.

    The seeds at one x count as one point. As separate points, the equal runs of a deterministic
    method would narrow the interval without telling anything new.
    """
    (xs, ys), freedom = _centred_logs(points), len(points) - 2
    slope = float(xs @ ys / (xs @ xs))
    variance = np.sum((ys - slope * xs) ** 2) / max(freedom, 1) / (xs @ xs)
    return with_interval(slope, math.sqrt(variance), freedom)


def slope_change(points: Points) -> Estimate:
    """The local slope at the last x less that at the first, on a fitted parabola."""
    if len({x for x, _ in points}) < 4:
        return Estimate(0.0, -math.inf, math.inf)
    xs, ys = _centred_logs(points)
    coefficients, covariance = np.polyfit(xs, ys, 2, cov=True)
    span = 2 * float(np.ptp(xs))
    change = span * coefficients.item(0)
    return with_interval(change, span * math.sqrt(covariance[0, 0]), xs.size - 3)


def _centred_logs(points: Points) -> tuple[Vector, Vector]:
    xs, ys = np.log([x for x, _ in points]), np.array([np.log(ys).mean() for _, ys in points])
    return xs - xs.mean(), ys - ys.mean()

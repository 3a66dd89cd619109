"""Costs in rational arithmetic, as pairs of functions: the cost and its conjugate.

Roots and logarithms are good to 60 digits, far beyond what a float could tell apart.
"""

import decimal
import math
from fractions import Fraction

import numpy as np

from matvec_games import costs

INF = math.inf
_DIGITS = decimal.Context(prec=80)


def exact(numbers):
    rational = np.frompyfunc(lambda v: Fraction(v) if math.isfinite(v) else v, 1, 1)
    return rational(np.asarray(numbers, float))


def root(square):
    top, bottom = Fraction(square).as_integer_ratio()
    return Fraction(math.isqrt(top * bottom << 400), bottom << 200)


def length(z):
    return root(z @ z)


def _through(function, number):
    return Fraction(function(_DIGITS.divide(*map(decimal.Decimal, number.as_integer_ratio()))))


def _softplus(t):
    small = _through(_DIGITS.exp, -min(abs(t), Fraction(999)))
    return max(t, 0) + (small if small < 1e-40 else _through(_DIGITS.ln, 1 + small))


def _xlogx(p):
    return (p - 1) * p if 1 - p < 1e-40 else p and p * _through(_DIGITS.ln, p)


def _within(is_inside):
    return 0 if is_inside else INF


def _summed(value, conjugate, *settings):
    def total(term):
        return lambda z: sum(map(term, z, *(exact(s + np.zeros(len(z))) for s in settings)))

    return total(value), total(conjugate)


def _l1(weight=1, centre=0, low=-INF, high=INF):
    def value(z, w, c, low, high):
        return w * abs(z - c) if low <= z <= high else INF

    def conjugate(s, w, c, low, high):
        if (s > w and high == INF) or (s < -w and low == -INF):
            return INF
        corners = (z for z in (low, min(max(c, low), high), high) if abs(z) < INF)
        return max(s * z - w * abs(z - c) for z in corners)

    return _summed(value, conjugate, weight, centre, low, high)


def _squares(centre=0, weight=1):
    return _summed(
        lambda z, c, w: w * (z - c) ** 2 / 2,
        lambda s, c, w: c * s + s * s / (2 * w) if w else _within(s == 0),
        centre,
        weight,
    )


def _huber(centre=0, delta=1):
    return _summed(
        lambda z, c, d: (z - c) ** 2 / 2 if abs(z - c) <= d else d * (abs(z - c) - d / 2),
        lambda s, c, d: c * s + s * s / 2 if abs(s) <= d else INF,
        centre,
        delta,
    )


def _poisson(counts, background=0):
    def value(z, c, b):
        if z + b < 0 or (c and z + b == 0):
            return INF
        return z + b - c + (c and c * _through(_DIGITS.ln, c / (z + b)))

    def conjugate(s, c, b):
        if s > 1 or (c and s == 1):
            return INF
        return -b * s - (c and c * _through(_DIGITS.ln, 1 - s))

    return _summed(value, conjugate, counts, background)


def elastic_net(weight, centre, ridge, linear, low, high):
    """L1(weight) + Squares(centre, ridge) + Linear(linear) + Box(low, high)."""

    def value(z, w, c, r, a, low, high):
        return w * abs(z) + r * (z - c) ** 2 / 2 + a * z if low <= z <= high else INF

    def conjugate(s, w, c, r, a, low, high):
        if not r and ((s - a > w and high == INF) or (s - a < -w and low == -INF)):
            return INF
        peaks = [c + (s - a + side * w) / r for side in (-1, 1)] if r else []
        points = (min(max(z, low), high) for z in (low, 0, high, *peaks))
        return max(s * z - value(z, w, c, r, a, low, high) for z in points if abs(z) < INF)

    parts = (
        costs.L1(weight),
        costs.Squares(centre, ridge),
        costs.Linear(linear),
        costs.Box(low, high),
    )
    return costs.Sum(*parts), *_summed(value, conjugate, weight, centre, ridge, linear, low, high)


def _loss(of_margin, of_share, most):
    def pair(signs, C=1):
        def conjugate(s, sign, C):
            if not C:
                return _within(s == 0)
            return C * of_share(-sign * s / C) if 0 <= -sign * s / C <= most else INF

        return _summed(lambda z, sign, C: C * of_margin(sign * z), conjugate, signs, C)

    return pair


def _ball(radius=1, centre=0):
    r, c = Fraction(radius), exact(centre)
    return lambda z: _within((z - c) @ (z - c) <= r * r), lambda s: r * length(s) + sum(c * s)


def _groups(groups, weight=1):
    labels, names = np.ravel(groups), np.unique(groups)

    def parts(z):
        weights = exact(weight + np.zeros(names.size))
        return [(z[labels == name], w) for name, w in zip(names, weights, strict=True)]

    return (
        lambda z: sum(w * length(part) for part, w in parts(z)),
        lambda s: _within(all(part @ part <= w * w for part, w in parts(s))),
    )


def _simplex():
    return lambda z: _within(min(z) >= 0 and sum(z) == 1), max


_PAIRS = {
    "Ball": _ball,
    "Box": lambda low, high: _l1(0, 0, low, high),
    "GroupL1": _groups,
    "Hinge": _loss(lambda m: max(1 - m, 0), lambda p: -p, 1),
    "Huber": _huber,
    "L1": _l1,
    "Logistic": _loss(lambda m: _softplus(-m), lambda p: _xlogx(p) + _xlogx(1 - p), 1),
    "Max": lambda: _simplex()[::-1],
    "Poisson": _poisson,
    "Simplex": _simplex,
    "SquaredHinge": _loss(lambda m: max(1 - m, 0) ** 2, lambda p: p * p / 4 - p, INF),
    "Squares": _squares,
}


def with_truth(name, *args, **settings):
    """One of the package's costs, and its exact value and conjugate."""
    return getattr(costs, name)(*args, **settings), *_PAIRS[name](*args, **settings)

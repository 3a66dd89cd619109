"""Costs as users write them. Each function returns a cost and its conic form."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq

from tests.costs import conic_forms as forms


def within(excess, slack):
    return 0.0 if excess <= slack else np.inf


def onto_simplex(v, mass=1.0):
    """The usual one, which raises IndexError beyond 1e16."""
    ordered = np.sort(v)[::-1]
    levels = (np.cumsum(ordered) - mass) / np.arange(1, v.size + 1)
    return np.maximum(v - levels[np.flatnonzero(ordered > levels)[-1]], 0)


def simplices(size, slack):
    def value(z):
        off = np.abs(z.reshape(-1, 3).sum(axis=1) - 1).max()
        return within(max(-z.min(), off - 1e-14), slack)

    cost = SimpleNamespace(
        value=value,
        conjugate=lambda s: s.reshape(-1, 3).max(axis=1).sum(),
        prox=lambda v, step: [onto_simplex(row) for row in v.reshape(-1, 3)],
    )
    return cost, forms.polytope(np.kron(np.eye(size // 3), np.ones(3)), np.ones(size // 3))


def largest(size, slack):
    cost = SimpleNamespace(
        value=np.max,
        conjugate=lambda s: within(max(-s.min(), abs(s.sum() - 1) - 1e-14), slack),
        prox=lambda v, step: v - step * onto_simplex(v / step),
    )
    return cost, forms.largest(size)


def nuclear(size, slack, weight=0.8):
    def prox(v, step):
        U, values, V = np.linalg.svd(v.reshape(3, -1), full_matrices=False)
        return U * np.maximum(values - step * weight, 0) @ V

    cost = SimpleNamespace(
        value=lambda z: weight * np.linalg.norm(z.reshape(3, -1), "nuc"),
        conjugate=lambda s: within(np.linalg.norm(s.reshape(3, -1), 2) - weight, slack),
        prox=prox,
    )
    return cost, forms.nuclear((3, size // 3), weight)


def ellipsoid(size, slack, shift=0.3):
    radii, centre = np.geomspace(0.3, 3, size), shift * np.cos(np.arange(size))

    def prox(v, step):
        away = v - centre
        if np.linalg.norm(away / radii) <= 1:
            return v
        most = 2 * np.linalg.norm(away * radii)
        pull = brentq(lambda t: np.linalg.norm(away * radii / (radii**2 + t)) - 1, 0, most)
        return centre + away * radii**2 / (radii**2 + pull)

    cost = SimpleNamespace(
        value=lambda z: within(np.linalg.norm((z - centre) / radii) - 1, slack),
        conjugate=lambda s: centre @ s + np.linalg.norm(radii * s),
        prox=prox,
    )
    return cost, forms.ellipsoid(radii, centre)


def cone(size, slack):
    cost = SimpleNamespace(
        value=lambda z: within(-z.min(), slack),
        conjugate=lambda s: within(s.max(), slack),
        prox=lambda v, step: np.maximum(v, 0),
    )
    return cost, forms.box(np.zeros(size), np.full(size, np.inf))


def l1(size, slack, weight=0.8, shift=0.0):
    centre, far = shift * np.cos(np.arange(size)), np.full(size, np.inf)
    cost = SimpleNamespace(
        value=lambda z: weight * np.abs(z - centre).sum(),
        conjugate=lambda s: centre @ s + within(np.abs(s).max() - weight, slack),
        prox=lambda v, step: v - np.clip(v - centre, -step * weight, step * weight),
    )
    return cost, forms.l1(np.full(size, weight), centre, -far, far)


class Fit:
    """Least squares, multiplied out so that its terms cancel, with both optional members."""

    def __init__(self, b):
        self.b = b

    def value(self, z):
        return z @ z / 2 - self.b @ z + self.b @ self.b / 2

    def conjugate(self, s):
        return s @ s / 2 + self.b @ s

    def prox(self, v, step):
        v += step * self.b
        return v / (1 + step)

    def gradient(self, z):
        return z - self.b

    def jacobian(self, v, step):
        return np.full(v.size, 1 / (1 + step))


def fit(size, slack):
    b = 2 * np.cos(np.arange(size))
    return Fit(b), forms.squares(b)

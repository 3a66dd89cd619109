"""The proximal method of multipliers, with semismooth Newton steps on A's short side.

It takes any two costs, through their proximal maps and Jacobians. For min F(u) + H(M u), each
outer step minimises both Moreau envelopes plus a proximal term (Rockafellar, 1976), by Newton's
method with an exact line search, as in QPALM (Hermans, Themelis and Patrinos, 2022). Where A is
wide, it runs on the dual problem. Conditioning costs it few steps, so `auto` finishes with it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._compiled import dot, norm
from ..._types import Array, Matrix, Vector
from ...costs.jacobian import Differences
from ...costs.rescaled import rescaled
from ...game import Candidate, Game
from ...linalg.triangular import cholesky_solve, regularised_cholesky
from ...rounding import UNIT
from ..curvature import Curvature
from ..scaling import equilibrated, step_ratio

NAME = "augmented-lagrangian"
_MOST_STEPS, _MOST_NEWTON_STEPS, _EASY = 60, 50, 10
_FIRST_RIDGE = 0.01  # the weight of the proximal term, beside the first penalty
_ACCURACY = 1e-2  # of the outer step's squared length, for Newton's decrement
_MOST_PENALTY = 1e7  # a multiplier's rounding grows with it
_QR_WORK = 1e7  # multiply-adds, up to which Newton's matrix is factored without squaring A


class _Point(NamedTuple):
    """u, with M u and the multipliers that would follow it."""

    u: Vector
    image: Vector
    v: Vector
    w: Vector


def augmented_lagrangian(game: Game) -> Iterator[Candidate]:
    game.announce(NAME)
    view = game.problem.terms.under(game.oracle.rows())
    game.oracle.report_reads(rows=game.oracle.shape[0])
    matrix, rows, columns = equilibrated(view, game.y_cost, game.x_cost, game.ledger)
    y_cost, x_cost = rescaled(game.y_cost, rows), rescaled(game.x_cost, columns)
    y, x, is_tall = game.start_y / rows, game.start_x / columns, game.shape[0] >= game.shape[1]
    ratio = step_ratio(y_cost, x_cost, game.shape, 1.0)
    if is_tall:
        newton = _Newton(game, matrix, x, y, 1 / ratio)
    else:
        matrix = sp.csr_array(-matrix.T) if view.is_sparse else np.ascontiguousarray(-matrix.T)
        newton = _Newton(game, matrix, y, x, ratio)
    for _ in range(_MOST_STEPS):
        costs = game.tilted(True, y, y_cost), game.tilted(False, x, x_cost)
        newton.long, newton.short = costs if is_tall else costs[::-1]
        yield from newton.minimise()
        if newton.has_overflowed:
            return
        for pair in newton.advance():
            x, y = pair if is_tall else pair[::-1]
            own_x, own_y = game.x_cost.feasible(columns * x), game.y_cost.feasible(rows * y)
            yield game.candidate(own_x, game.matvec(own_x), own_y, game.rmatvec(own_y))


class _Newton:
    """`short` is F, and `long` is the conjugate of H. v is H's multiplier, and w is F's."""

    def __init__(self, game: Game, M: Matrix, u: Vector, v: Vector, penalty: float) -> None:
        self._M, self._ledger = M, game.ledger
        self.short, self.long = game.x_cost, game.y_cost
        self._centre = self._now = _Point(u, M @ u, v, -(v @ M))
        self._penalties, self._most = [penalty, penalty], _MOST_PENALTY * penalty
        self._ridge, self._boldness, self._steps = _FIRST_RIDGE * penalty, 1.0, 0
        self._curvature, self.has_overflowed = Curvature(self, M.shape), False

    def _at(self, u: Vector, image: Vector) -> _Point:
        centre, (on_v, on_w) = self._centre, self._penalties
        self._ledger.reduction(u.size + image.size, 4)
        v = self.long.prox(centre.v + on_v * image, on_v)
        return _Point(u, image, v, self.short.dual.prox(centre.w + on_w * u, on_w))

    def minimise(self) -> Iterator[Candidate]:
        centre, (on_v, on_w) = self._centre, self._penalties
        self._now, self._steps = self._at(centre.u, centre.image), 0
        while self._steps < _MOST_NEWTON_STEPS:
            now, self._steps = self._now, self._steps + 1
            gradient = self._ledger.apply(self._M.T, now.v) + now.w
            gradient += self._ridge * (now.u - centre.u)
            if not self._factor():
                self.has_overflowed = True
                return
            move = -self._solve(gradient)
            moved = norm(now.v - centre.v) ** 2 / on_v + norm(now.w - centre.w) ** 2 / on_w
            moved += self._ridge * norm(now.u - centre.u) ** 2
            if not (decrement := -dot(gradient, move)) > _ACCURACY * moved:
                return
            if not self._search(move, decrement):
                return
            yield Candidate()

    def advance(self) -> list[tuple[Vector, Vector]]:
        """Update the multipliers. Returns u and v, as they are and after a linearised step.

        A prox leaves in v the rounding of its large argument, which the linear step takes out.
        """
        now, (on_v, on_w), (long, short) = self._now, self._penalties, self._jacobians
        u = self.short.prox(now.u + self._centre.w / on_w, 1 / on_w)
        v, w, move = now.v, now.w, 0 * u
        for _ in range(2):
            step = -self._solve(self._ledger.apply(self._M.T, v) + w)
            v = v + on_v * long.times(self._ledger.apply(self._M, step))
            w, move = w + on_w * short.times(step), move + step
        polished = self.short.prox(now.u + move + w / on_w, 1 / on_w)
        self._centre = now._replace(image=self._ledger.apply(self._M, now.u))
        self._stiffen()
        return [(u, now.v), (polished, v)]

    def _stiffen(self) -> None:
        """Larger penalties converge sooner, but sharpen the kinks at which Newton's steps stop.

        After a hard solve, a kinked term's penalty falls back to the size of its own multiplier.
        """
        now, is_hard = self._now, self._steps > _EASY
        growth = 3 if is_hard else 10
        self._boldness, self._ridge = growth * self._boldness, self._ridge / growth
        terms = (self.long.dual, now.v, now.image), (self.short, now.w, now.u)
        for k, (cost, multiplier, point) in enumerate(terms):
            penalty = min(growth * self._penalties[k], self._most)
            if is_hard and not cost.is_smooth and multiplier.any() and point.any():
                penalty = min(penalty, self._boldness * norm(multiplier) / norm(point))
            self._penalties[k] = penalty
        if self._steps == _MOST_NEWTON_STEPS:
            self._boldness /= growth**2

    def _search(self, move: Vector, decrement: float) -> bool:
        """Go to where the slope along the move vanishes. False if rounding hides that."""
        from scipy.optimize import brentq

        now, change = self._now, self._ledger.apply(self._M, move)
        stiffness = self._ridge * dot(move, move)

        def slope(t: float) -> float:
            self._now = self._at(now.u + t * move, now.image + t * change)
            rise = dot(self._now.v - now.v, change) + dot(self._now.w - now.w, move)
            excess = rise + t * stiffness - decrement
            return 0.0 if abs(excess) < _ACCURACY * decrement else excess

        if slope(1.0) > 0:
            slope(brentq(slope, 0.0, 1.0, xtol=1e-14, disp=False))
        return bool(norm(self._now.u - now.u) > 4 * UNIT * norm(now.u))

    def _factor(self) -> bool:
        """Newton's matrix is M.T J_v M and J_w, each times its penalty, plus the ridge."""
        now, centre, (on_v, on_w), M = self._now, self._centre, self._penalties, self._M
        long = self.long.jacobian(centre.v + on_v * now.image, on_v)
        short = self.short.dual.jacobian(centre.w + on_w * now.u, on_w)
        self._jacobians, size = (long, short), now.u.size
        if M.shape[0] * size**2 <= _QR_WORK:
            self._ledger.factorisation(size)
            eye = np.eye(size)
            ridge = max(self._ridge, (size * UNIT) ** 2 * on_v * float(long.diagonal.max()))
            roots = [
                on_v**0.5 * long.root(_dense(M.T)),
                on_w**0.5 * short.root(eye),
                ridge**0.5 * eye,
            ]
            self._lower = np.transpose(np.linalg.qr(np.hstack(roots).T, mode="r")).copy()
            self._ledger.product(M.shape[0] * size**2, size)
            return True
        self._curvature.follow(long.diagonal, 1e-3 if long.correction is None else 1e-9)
        hessian = on_v * (self._curvature.gram + _dense(long.beyond_diagonal(M.T)))
        if short.correction is not None or isinstance(short, Differences):
            hessian += on_w * short.beyond_diagonal(np.eye(size))
        diagonal = hessian.diagonal() + on_w * short.diagonal + self._ridge
        rounding = size * UNIT * (np.abs(diagonal) + on_v * np.abs(self._curvature.gram).max())
        np.fill_diagonal(hessian, diagonal)
        if (factor := regularised_cholesky(hessian, rounding, self._ledger)) is not None:
            self._lower = factor
        return factor is not None

    def _solve(self, right: Vector) -> Vector:
        self._ledger.product(self._lower.size, right.size)
        return cholesky_solve(self._lower, right)

    def add_moments(self, curvature: Curvature, rows: Array, weights: Vector) -> None:
        for sign in (1, -1):
            if (kept := sign * weights > 0).any():
                block = sp.diags_array(np.sqrt(sign * weights[kept])) @ self._M[rows[kept]]
                curvature.gram += sign * _dense(block.T @ block)
                self._ledger.product(block.size * block.shape[1] // 2, rows.size)


def _dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix

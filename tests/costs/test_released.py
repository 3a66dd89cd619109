"""Programs written against `Domain`, before costs existed."""

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.game import Domain, Feature, RowSet, UnitBall
from tests import referee


class Nonnegative(Domain):
    """The unit ball's part without negative entries."""

    size = 3

    def centre(self):
        return np.zeros(3)

    def support(self, scores):
        return np.linalg.norm(np.maximum(scores, 0))

    def feasible(self, z):
        return np.maximum(z, 0) / max(self.support(z), 1)

    def prox(self, point, step, ledger):
        return self.feasible(point)

    def tangent(self, point, z, step, M):
        return M


def test_a_domain_serves_as_a_cost():
    result = mg.solve_game([[-3.0, -4.0, 12.0]], Nonnegative(), RowSet(1), max_matvecs=200)
    assert result.status == "solved" and result.lower <= -5 <= result.upper


def test_a_method_still_sees_domains_and_states_features():
    seen = []

    class Looking:
        needs = mg.methods.Needs(takes=frozenset({Feature.zero_sum}))

        def iterate(self, game):
            seen.append((game.rows, game.columns))
            x = game.columns.prox(np.ones(game.columns.size), 1.0, game.ledger)
            yield game.candidate(x, game.matvec(x), None, None)

    A = referee.separable(6, 4)
    mg.solve(A, method=Looking())
    mg.solve_zero_sum(A, method=Looking())
    (rows, ball), (_, columns) = seen
    assert isinstance(ball, UnitBall) and isinstance(columns, RowSet) and isinstance(rows, Domain)
    assert ball.is_homogeneous and ball.holds_origin and not (rows.features or rows.holds_origin)
    assert ball.support(np.ones(4)) == 2 and ball.least(np.ones(4), 2, 0.5) == -2.5
    with pytest.raises(ValueError, match="does not take an intercept"):
        mg.max_margin(A, np.arange(6) % 2, fit_intercept=True, method=Looking())

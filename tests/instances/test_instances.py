import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.instances import ResistingOracle, one_bit, planted_margin, spectrum, staircase
from tests.referee import ON_PRODUCTS, value_of


def dense(game):
    return mg.as_oracle(game.A).matmat(np.eye(game.A.shape[1]))


@pytest.mark.parametrize(
    "game",
    [
        planted_margin(80, 30, 0.02),
        planted_margin(2, 2, 0.9),
        planted_margin(80, 200, 0.1, density=0.05),
        staircase(1),
        staircase(9, d=20, copies=3),
        staircase(9, stored=True),
    ],
)
def test_known_values_are_right(game):
    A = dense(game)
    assert game.value == pytest.approx(value_of(A))
    assert (A @ game.solution).max() == pytest.approx(game.value)
    assert np.linalg.norm(game.solution) == pytest.approx(1)
    assert np.linalg.norm(A, axis=1).max() <= game.row_norm + 1e-12


@pytest.mark.parametrize("game", [one_bit(24), one_bit(24, sensor="blur"), spectrum([3, 1, 0.1])])
def test_measured_signals_separate_their_games(game):
    mg.check_oracle(game.A)
    assert (dense(game) @ game.solution).max() < 0
    assert np.linalg.norm(dense(game), axis=1).max() <= game.row_norm + 1e-12


def test_the_spectrum_is_the_one_chosen():
    values = np.linalg.svd(dense(spectrum([0.5, 2, 1e-3], n=9, d=4)), compute_uv=False)
    np.testing.assert_allclose(values, [2, 0.5, 1e-3, 0], atol=1e-12)


def test_seeds_and_sparsity():
    first, again, other = (planted_margin(50, 99, 0.1, density=0.1, seed=s).A for s in (1, 1, 2))
    assert sp.issparse(first)
    assert first.nnz == 50 * 11
    assert (first != again).nnz == 0 < (first != other).nnz


class Transcript:
    def __init__(self, oracle):
        self.oracle, self.shape, self.forward, self.adjoint = oracle, oracle.shape, [], []

    def matvec(self, x):
        self.forward.append((x.copy(), self.oracle.matvec(x)))
        return self.forward[-1][1]

    def rmatvec(self, y):
        self.adjoint.append((y.copy(), self.oracle.rmatvec(y)))
        return self.adjoint[-1][1]


@pytest.mark.parametrize(
    "method", [name for name in ON_PRODUCTS if "ball" not in name and name != "read-out"]
)
def test_the_resisting_oracle_defeats_a_live_method(method):
    oracle = ResistingOracle(40)
    seen = Transcript(oracle)
    result = mg.solve(seen, oracle.margin / 2, method=method, row_norm=1, max_matvecs=40)
    A = oracle.finish(result.x)
    assert len(seen.forward) + len(seen.adjoint) == result.counts.matvecs > 10
    for matrix, pairs in ((A, seen.forward), (A.T, seen.adjoint)):
        for query, answer in pairs:
            np.testing.assert_allclose(matrix @ query, answer, atol=1e-12 * np.abs(query).sum())
    assert np.linalg.norm(A, axis=1).max() <= 1
    assert (A @ oracle.solution).max() <= -oracle.margin * (1 - 1e-9)
    assert oracle.margin > 0.08 * 40**-1.5
    assert (A @ result.x).max() >= 0
    assert result.status != "solved"

import numpy as np
import pytest

from matvec_games.linalg.triangular import cholesky, cholesky_solve

SIZES = [*range(1, 14), 64, 67, 701]  # rows go in fours, and the largest goes to LAPACK


def definite(size):
    root = np.random.default_rng(size).standard_normal((size, 2 * size))
    return root @ root.T + np.eye(size)


@pytest.mark.parametrize("size", SIZES)
def test_the_factor_and_its_solve_are_numpys(size):
    H, b = definite(size), np.arange(1.0, size + 1)
    factor = cholesky(H.copy())
    assert np.allclose(np.tril(factor), np.linalg.cholesky(H), rtol=1e-10, atol=1e-12)
    assert np.allclose(cholesky_solve(factor, b), np.linalg.solve(H, b), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("size", SIZES)
def test_an_indefinite_matrix_has_no_factor(size):
    for row in {0, size // 2, size - 1}:
        H = definite(size)
        H[row, row] = -1.0
        assert cholesky(H) is None

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import matvec_games as mg
from tests.referee import ALL_METHODS, Box, assert_proved, box_for, margin_of, value_of

shapes = st.tuples(st.integers(1, 12), st.integers(1, 6))
matrices = st.builds(
    lambda M, lean: M + lean * np.eye(1, M.shape[1]),
    arrays(float, shapes, elements=st.integers(-4, 4).map(float)),
    st.sampled_from([0, 3, 5]),
)
seeds = st.integers(0, 1000)
every_method = pytest.mark.parametrize("method", ALL_METHODS)


@every_method
@settings(max_examples=40)
@given(matrices, st.integers(2, 80), seeds)
def test_the_bounds_enclose_the_value_and_the_budget_holds(method, A, budget, seed):
    box = box_for(method, A)
    result = mg.solve(box, 0.1, method=method, max_matvecs=budget, seed=seed)
    assert result.counts.matvecs == box.count <= budget
    assert result.lower - 1e-9 <= value_of(A) <= result.upper + 1e-9
    assert_proved(A, result)


@every_method
@settings(max_examples=15)
@given(matrices, st.integers(-9, 9), seeds)
def test_the_value_scales_and_ignores_order_repeats_and_rotation(method, A, power, seed):
    rng, (n, d), scale = np.random.default_rng(seed), A.shape, 10.0**power
    rows = rng.permutation(np.r_[np.arange(n), rng.integers(n, size=3)])
    changed = scale * A[rows] @ np.linalg.qr(rng.standard_normal((d, d)))[0]
    result = mg.solve(box_for(method, changed), 0.2 * scale, method=method, seed=seed)
    assert result.status == "solved"
    assert result.upper / scale == pytest.approx(value_of(A), abs=0.2 + 1e-9)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, Box])
@given(matrices.filter(lambda M: len(M) > 1), st.booleans(), st.sampled_from([0, 0.5, 1]), seeds)
@example(np.c_[[9.0, 3, 6, 9, 1, 5, 3, 6, 1, 1, 5]], False, 1, 271)  # a claim of -6e-13 for 0
@example(np.c_[[3.0, -2, 3, 3, -1, -1, -4, -1], [0, -3, -3, -3, -2, -2, -1, -1]], True, 0.5, 592)
def test_the_default_finds_every_kind_of_margin(form, X, intercept, softness, seed):
    positive = np.random.default_rng(seed).random(len(X)) < 0.5
    positive[:2] = True, False
    nu = softness * 2 * min(positive.mean(), 1 - positive.mean()) or None
    plane = mg.max_margin(form(X), positive, fit_intercept=intercept, nu=nu)
    assert plane.result.status == "solved"
    assert plane.margin == pytest.approx(margin_of(X, positive, intercept, nu), rel=2e-4, abs=2e-5)

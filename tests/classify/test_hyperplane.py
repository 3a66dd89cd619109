import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.preprocessing import scale
from sklearn.svm import SVC, NuSVC

import matvec_games as mg
from tests.referee import ALL_METHODS, Box, LendingBox, digits, margin_of

X, LABELS = digits()
CANCER, MALIGNANT = load_breast_cancer(return_X_y=True)
CANCER = scale(CANCER)
every_form = pytest.mark.parametrize("form", [np.array, sp.csr_array, Box])


def distances(plane, X, labels):
    return np.where(labels == plane.classes[1], 1, -1) * (X @ plane.w + plane.intercept)


@every_form
@pytest.mark.parametrize("intercept", [False, True])
def test_the_margin_is_a_conic_solvers_and_is_reached(form, intercept):
    plane = mg.max_margin(form(X), LABELS, fit_intercept=intercept, rtol=1e-7)
    assert plane.separable is True
    assert plane.margin == pytest.approx(margin_of(X, LABELS == 8, intercept), rel=1e-6)
    assert plane.margin == pytest.approx(distances(plane, X, LABELS).min())
    assert np.linalg.norm(plane.w) == pytest.approx(1)
    assert intercept or plane.intercept == 0


@every_form
def test_the_plane_and_its_support_are_svcs(form):
    plane = mg.max_margin(form(X), LABELS, fit_intercept=True, rtol=1e-8)
    svc = SVC(kernel="linear", C=1e6, tol=1e-9).fit(X, LABELS)
    np.testing.assert_allclose(plane.w / plane.margin, svc.coef_[0], atol=1e-4)
    assert plane.intercept / plane.margin == pytest.approx(svc.intercept_[0], abs=1e-3)
    assert set(plane.support) == set(svc.support_)
    rough = mg.max_margin(form(X), LABELS, fit_intercept=True)
    assert len(set(rough.support) ^ set(svc.support_)) <= 2


@every_form
@pytest.mark.parametrize("nu", [0.1, 0.5])
def test_the_soft_margin_is_nusvcs(form, nu):
    plane = mg.max_margin(form(CANCER), MALIGNANT, fit_intercept=True, nu=nu, rtol=1e-8)
    svc = NuSVC(kernel="linear", nu=nu, tol=1e-9).fit(CANCER, MALIGNANT)
    assert plane.margin == pytest.approx(margin_of(CANCER, MALIGNANT == 1, True, nu), rel=1e-6)
    np.testing.assert_allclose(plane.w / plane.half_width, svc.coef_[0], atol=2e-3)
    assert plane.intercept / plane.half_width == pytest.approx(svc.intercept_[0], abs=2e-3)
    assert plane.separable is None


@every_form
@pytest.mark.parametrize("shift", [0, 1e6])
def test_the_intercept_is_not_penalised(form, shift):
    plane = mg.max_margin(form(np.array([[3.0, 1], [5, 1]]) + shift), [0, 1], fit_intercept=True)
    assert plane.margin == pytest.approx(1)
    assert plane.intercept == pytest.approx(-4 - shift)
    moved = mg.max_margin(form(X + shift), LABELS, fit_intercept=True)
    assert moved.margin <= moved.margin_bound
    assert moved.margin == pytest.approx(margin_of(X, LABELS == 8, True), rel=2e-4)


def slabs(gap, stretch=1.0):
    """Two classes of width 1, whose hulls are `gap` apart along the first axis."""
    points, labels = np.random.default_rng(0).random((200, 4)), np.arange(200) % 2
    points[:2, 0], points[:2, 1:] = 0, 0.5
    points[:, 0] = (2 * labels - 1) * (points[:, 0] + gap / 2)
    return points * [1, stretch, 1, stretch], labels


@every_form
@pytest.mark.parametrize(("gap", "stretch"), [(1e-5, 1), (0.1, 1e5), (0.1, 1e-5)])
def test_thin_gaps_and_unequal_columns(form, gap, stretch):
    points, labels = slabs(gap, stretch)
    plane = mg.max_margin(form(points), labels, fit_intercept=True)
    assert (plane.separable, plane.result.status) == (True, "solved")
    assert plane.margin == pytest.approx(gap / 2, rel=1e-4)


@every_form
def test_inseparable_comes_with_a_point_in_both_hulls(form):
    points, species = (part[50:] for part in load_iris(return_X_y=True))
    plane = mg.max_margin(form(points), species, fit_intercept=True)
    assert (plane.separable, plane.margin, plane.w.any()) == (False, 0, False)
    first, second = (2 * plane.result.y * (species == kind) for kind in (1, 2))
    assert (first.sum(), second.sum()) == pytest.approx((1, 1))
    np.testing.assert_allclose(first @ points, second @ points, atol=1e-8)


@every_form
def test_an_early_stop_leaves_separability_open(form):
    plane = mg.max_margin(form(X), LABELS, fit_intercept=True, method="subspace", max_matvecs=2)
    assert plane.separable is None


def test_with_rho_inseparable_means_that_no_margin_exceeds_it():
    plane = mg.max_margin(Box(CANCER[:, :2]), MALIGNANT, 1e-3)
    assert plane.separable is False
    assert np.linalg.norm(plane.result.y * (2 * MALIGNANT - 1) @ CANCER[:, :2]) <= 1e-3


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(("intercept", "nu"), [(True, None), (False, 0.3), (True, 0.3)])
def test_each_method_takes_a_set_or_refuses_it_at_once(method, intercept, nu):
    box = LendingBox(X[:80])
    refuses = method in (
        "sublinear-perceptron",
        "variance-reduced",
        "ball-stochastic",
        "regret-matching",
    )
    options = {"fit_intercept": intercept, "nu": nu, "method": method}
    if refuses or (nu and method.startswith("ball")):
        with pytest.raises(ValueError, match="nu" if nu else "intercept"):
            mg.max_margin(box, LABELS[:80], **options)
        assert box.count == 0
    else:
        plane = mg.max_margin(box, LABELS[:80], 0.3, **options)
        assert plane.result.counts.matvecs == box.count
        best = margin_of(X[:80], LABELS[:80] == 8, intercept, nu)
        assert best - 0.3 <= plane.margin <= best + 1e-7 <= plane.margin_bound + 2e-7


@pytest.mark.parametrize("pair", [("no", "yes"), (False, True), (-1, 1), (0.5, 2.5)])
def test_any_two_labels(pair):
    plane = mg.max_margin([[2.0], [-3.0]], [pair[1], pair[0]])
    assert plane.classes.tolist() == list(pair)
    assert 1 - 1e-14 < plane.w[0] <= 1 and 2 - 1e-13 < plane.margin <= 2 <= plane.margin_bound


@pytest.mark.parametrize(
    ("labels", "word"),
    [
        ([1, 1, 1], "two classes"),
        ([1, 2, 3], "two classes"),
        ([1, np.nan, 1], "NaN"),
        (["a", np.nan, "a"], "NaN"),
        (["a", None, "a"], "missing"),
        ([0, 1], "length"),
    ],
)
def test_bad_labels_are_named(labels, word):
    with pytest.raises(ValueError, match=word):
        mg.max_margin(np.eye(3), labels)


@pytest.mark.parametrize("nu", [0, 0.6, np.nan])
def test_an_infeasible_nu_gets_the_range(nu):
    with pytest.raises(ValueError, match=r"\(0, 0.5\]"):
        mg.max_margin(np.eye(4), [0, 0, 0, 1], fit_intercept=True, nu=nu)


def test_sparse_data_is_not_made_dense_to_centre_it():
    wide = sp.random_array((2000, 50_000), density=4e-4, format="csr", rng=0)
    mg.max_margin(wide[:500], np.arange(500) % 2, fit_intercept=True)  # compiles
    tracemalloc.start()
    plane = mg.max_margin(wide, np.arange(2000) % 2, fit_intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plane.separable
    assert peak < 8 * 2000 * 50_000 / 20

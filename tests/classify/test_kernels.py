"""Gram oracles and kernels, against explicit features and libsvm."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer, load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import matvec_games as mg
from matvec_games.oracles.kernels.functions import Kernel
from tests.referee import Box, digits, digits_game, margin_of, separable, value_of

X, LABELS = make_moons(700, noise=0.25, random_state=0)
DIGITS, CLASSES = (part[:500] for part in load_digits(n_class=4, return_X_y=True))
BOTH_CACHES = pytest.mark.parametrize("cache_size", [1000, 1.5], ids=["whole", "by rows"])


@pytest.mark.parametrize("A", [separable(), digits_game()], ids=["full rank", "singular"])
@pytest.mark.parametrize("wrap", [np.asarray, Box])
def test_a_gram_oracle_gives_the_games_value(A, wrap):
    K = wrap(A @ A.T)
    result = mg.solve(mg.GramOracle(K), rtol=1e-6)
    x = A.T @ result.x
    assert result.status == "solved"
    assert (np.linalg.norm(x), (A @ x).max()) == pytest.approx((1, result.upper))
    assert result.upper == pytest.approx(value_of(A), rel=1e-6)
    assert result.counts.matvecs == getattr(K, "count", result.counts.matvecs)
    assert (
        result.counts.matvecs < 0.65 * mg.solve(Box(A), rtol=1e-6, method="subspace").counts.matvecs
    )


@pytest.mark.parametrize(("intercept", "nu"), [(False, None), (True, None), (True, 0.3)])
def test_a_margin_from_gram_products(intercept, nu):
    data, labels = (part[:90] for part in digits())
    plane = mg.max_margin(mg.GramOracle(Box(data @ data.T)), labels, fit_intercept=intercept, nu=nu)
    assert plane.margin == pytest.approx(margin_of(data, labels == 8, intercept, nu), rel=1e-4)


def test_overlap_a_small_span_and_too_fine_a_tolerance():
    assert mg.max_margin(mg.GramOracle(X @ X.T), LABELS, fit_intercept=True).separable is False
    A = digits_game()
    small = mg.solve(mg.GramOracle(A @ A.T), method=mg.Subspace(directions=24))
    assert small.upper == pytest.approx(value_of(A), rel=1e-4)
    result = mg.solve(mg.GramOracle(A @ A.T), 1e-17)
    assert (result.status, "squaring" in result.message) == ("stalled", True)


def test_what_is_no_gram_matrix_is_refused():
    A = separable(30, 30)
    with pytest.raises(mg.OracleError, match="symmetric"):
        mg.solve(mg.GramOracle(Box(A @ A.T + np.triu(A, 1) / 10)))
    with pytest.raises(mg.OracleError, match="definite"):
        mg.solve(mg.GramOracle(Box(A @ A.T - 0.3 * np.eye(30))))
    with pytest.raises(ValueError, match="coordinates"):
        mg.solve(mg.GramOracle(box := Box(A @ A.T)), method="mirror-prox")
    assert box.count == 0


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_the_exponential(dtype, accuracy):
    kernel, points = Kernel("rbf", 0.5), np.linspace(-5, 5, 501)[:, None]
    prepared = kernel.prepared(points, np.zeros(1), dtype)
    np.testing.assert_allclose(
        kernel.tile(prepared, prepared), np.exp(-((points - points.T) ** 2) / 2), accuracy
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": "rbf"},
        {"kernel": "rbf", "gamma": "auto", "C": 20, "class_weight": "balanced"},
        {"kernel": "poly"},
        {"kernel": "poly", "degree": 2, "coef0": 1.5, "gamma": 0.01},
        {"kernel": laplacian_kernel},
    ],
)
@pytest.mark.parametrize(
    ("data", "labels"),
    [(X, LABELS), (X[:60], LABELS[:60]), (DIGITS / 16, CLASSES)],
    ids=["moons", "few", "digits"],
)
@BOTH_CACHES
def test_the_decision_function_is_libsvms(settings, data, labels, cache_size):
    ours = mg.SoftMarginClassifier(loss="hinge", rtol=1e-9, cache_size=cache_size, **settings)
    ours.fit(data, labels)
    theirs = SVC(tol=1e-9, **settings).fit(data, labels)
    assert ours.status_ == "solved"
    np.testing.assert_allclose(
        ours.decision_function(data), theirs.decision_function(data), atol=2e-3
    )
    np.testing.assert_array_equal(ours.support_vectors_, data[ours.support_])


def test_the_attributes_are_laid_out_as_in_libsvm():
    ours = mg.SoftMarginClassifier(loss="hinge", rtol=1e-10, kernel="rbf").fit(
        sp.csr_matrix(DIGITS), CLASSES
    )
    theirs = SVC(tol=1e-9).fit(DIGITS, CLASSES)
    np.testing.assert_array_equal(ours.support_, theirs.support_)
    np.testing.assert_allclose(ours.dual_coef_, theirs.dual_coef_, atol=1e-3)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-3)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "settings", [{"loss": "hinge"}, {"loss": "squared_hinge"}, {"nu": 0.3}, {"nu": None}]
)
@BOTH_CACHES
def test_against_the_same_fit_on_explicit_features(intercept, settings, cache_size):
    data = np.random.default_rng(0).standard_normal((600, 12))
    labels, (values, vectors) = (
        np.sin(2 * data[:, 0]) > data[:, 1],
        np.linalg.eigh(rbf_kernel(data, gamma=0.1)),
    )
    kind, name = (
        (mg.SoftMarginClassifier, "objective_")
        if "loss" in settings
        else (mg.MaxMarginClassifier, "margin_")
    )
    ours = kind(kernel="rbf", gamma=0.1, fit_intercept=intercept, cache_size=cache_size, **settings)
    ours.fit(data, labels)
    linear = kind(fit_intercept=intercept, **settings).fit(vectors * values**0.5, labels)
    assert getattr(ours, name) == pytest.approx(getattr(linear, name), rel=1e-4)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("n", [100, 700])
def test_a_small_kernel_matrix_is_computed_once_and_left_unchanged(loss, n):
    tiles = []

    def kernel(left, right):
        tiles.append((left, right, rbf_kernel(left, right)))
        return tiles[-1][2]

    model = mg.SoftMarginClassifier(loss=loss, kernel=kernel).fit(X[:n], LABELS[:n])
    assert model.status_ == "solved"
    checks = n * n + 64 * n  # the test of a function's symmetry, and the diagonal in blocks
    assert sum(tile.size for *_, tile in tiles) <= n * n + checks
    assert all(np.array_equal(tile, rbf_kernel(left, right)) for left, right, tile in tiles)


def test_a_hard_margin_on_few_samples_reads_each_row_once():
    data = np.random.default_rng(0).standard_normal((80, 10))
    model = mg.MaxMarginClassifier(kernel="rbf").fit(data, data[:, 0] > 0)
    assert (model.status_, model.counts_.row_reads) == ("solved", 80)


@pytest.mark.parametrize("features", [3, 80], ids=["computed", "gathered"])
def test_rows_that_come_and_go_give_libsvms_decision_function(features):
    data = np.random.default_rng(1).standard_normal((1500, features))
    labels = np.sin(2 * data[:, 0]) > data[:, 1]
    ours = mg.SoftMarginClassifier(5, "hinge", kernel="rbf", rtol=1e-8, cache_size=5)
    np.testing.assert_allclose(
        ours.fit(data, labels).decision_function(data),
        SVC(C=5, tol=1e-8).fit(data, labels).decision_function(data),
        atol=2e-3,
    )


def test_a_precomputed_kernel_as_an_array_or_an_operator():
    K, model = rbf_kernel(DIGITS, gamma=1e-3), mg.SoftMarginClassifier(kernel="precomputed")
    direct = mg.SoftMarginClassifier(kernel="rbf", gamma=1e-3)
    assert list(cross_val_score(model, K, CLASSES)) == list(
        cross_val_score(direct, DIGITS, CLASSES)
    )
    np.testing.assert_array_equal(
        model.fit(Box(K), CLASSES).predict(K), direct.fit(DIGITS, CLASSES).predict(DIGITS)
    )
    with pytest.raises(ValueError, match="symmetric"):
        model.fit(np.triu(K), CLASSES)


@pytest.mark.parametrize("kind", [mg.SoftMarginClassifier, mg.MaxMarginClassifier])
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("moved", [1, 2], ids=["all rows", "every other row"])
def test_an_offset_does_not_change_an_rbf_model(kind, store, moved):
    def scores(offset):
        data = np.c_[np.round(64 * X[:200]) / 64 + 4 * LABELS[:200, None], np.zeros((200, 98))]
        data[::moved, 0] += offset
        assert np.count_nonzero(data) < 0.03 * data.size  # so that it stays sparse
        model = kind(kernel="rbf", gamma=0.3, rtol=1e-7).fit(store(data[:160]), LABELS[:160])
        assert model.status_ == "solved"
        return [model.decision_function(form(data)) for form in (np.asarray, sp.csc_array)]

    near = scores(32)  # at which the moved rows are already out of the others' reach
    for offset in (1e4, 1e7, 1.7e9):
        np.testing.assert_allclose(scores(offset), near, atol=2e-3)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_unscaled_data_ends_promptly(loss):
    model = mg.SoftMarginClassifier(loss=loss, kernel="poly", degree=2, gamma=1)
    assert list(model.fit([[1, 70000], [2, 70000]], [0, 1]).predict([[1, 70000], [2, 70000]])) == [
        0,
        1,
    ]
    data, labels = load_breast_cancer(return_X_y=True)
    with warnings.catch_warnings(
        record=True, action="always", category=ConvergenceWarning
    ) as caught:
        model.fit(data, labels)
    assert model.status_ == "solved" or "scale" in str(caught[0].message)
    assert model.score(data, labels) > 0.9
    with pytest.raises(ValueError, match="overflows"):
        model.set_params(degree=200).fit(data, labels)


def test_a_kernel_of_low_rank_is_factored():
    data = np.random.default_rng(0).standard_normal((1500, 2))
    model = mg.SoftMarginClassifier(200, kernel="poly").fit(
        data, data[:, 0] > np.sin(9 * data[:, 1])
    )
    assert (model.status_, model.n_iter_ < 300) == ("solved", True)


def test_the_kernel_is_not_stored_beyond_its_budget():
    data, labels = make_moons(5000, noise=0.2, random_state=0)
    model = mg.SoftMarginClassifier(kernel="rbf", loss="hinge", cache_size=5)
    expected = mg.SoftMarginClassifier(kernel="rbf", loss="hinge").fit(data, labels).objective_
    tracemalloc.start()
    model.fit(data, labels).predict(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6
    assert model.objective_ == pytest.approx(expected, rel=1e-4)


INDEFINITE = dict.fromkeys(
    ["check_positive_only_tag_during_fit", "check_estimators_dtypes"],
    "its matrix is not positive semidefinite, which is refused",
)


@parametrize_with_checks(
    [
        mg.SoftMarginClassifier(kernel="rbf", loss="hinge"),
        mg.SoftMarginClassifier(kernel="poly"),
        mg.SoftMarginClassifier(kernel="precomputed"),
        mg.MaxMarginClassifier(kernel="rbf"),
    ],
    expected_failed_checks=lambda model: INDEFINITE if model.kernel == "precomputed" else {},
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("settings", [{"kernel": "rbf"}, {"kernel": "poly", "coef0": 1.0}])
@pytest.mark.parametrize("indices", [np.int32, np.int64])
def test_very_sparse_samples_give_svcs_decision_function(settings, indices):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((500, 900)) * (rng.random((500, 900)) < 0.02)
    dense[::50] = 0
    X, y = sp.csr_array(dense), dense @ rng.standard_normal(900) > 0
    X.indices, X.indptr = X.indices.astype(indices), X.indptr.astype(indices)
    ours = mg.SoftMarginClassifier(loss="hinge", rtol=1e-9, **settings).fit(X[:400], y[:400])
    theirs = SVC(tol=1e-9, **settings).fit(dense[:400], y[:400])
    assert ours.decision_function(X) == pytest.approx(theirs.decision_function(dense), abs=1e-4)

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from matvec_games.cli.formats import Request, read_dataset
from sklearn.datasets import load_iris, load_wine, make_blobs, make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from matvec_games import MaxMarginClassifier
from tests.referee import digits, published

IRIS = load_iris()
NAMES = IRIS.target_names[IRIS.target]


@parametrize_with_checks([MaxMarginClassifier(), MaxMarginClassifier(fit_intercept=False)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("store", [np.array, sp.csr_array, sp.coo_matrix])
def test_separable_data_gets_svcs_hard_margin(store):
    X, y = digits()
    model, svc = MaxMarginClassifier(rtol=1e-8).fit(store(X), y), SVC(kernel="linear", tol=1e-9)
    expected = svc.fit(X, y).decision_function(X)
    np.testing.assert_allclose(model.decision_function(store(X)), expected, atol=1e-3)
    assert (model.separable_, model.fell_back_, model.C_) == (True, False, None)
    assert model.margin_ == pytest.approx(1 / np.linalg.norm(svc.coef_), rel=1e-4)
    assert model.support_.tolist() == sorted(svc.support_)
    assert model.counts_.matvecs > 0


def test_overlapping_classes_fall_back_and_say_so():
    X, y = IRIS.data[50:], NAMES[50:]
    model = MaxMarginClassifier().fit(X, y)
    assert (model.separable_, model.fell_back_) == (False, True)
    assert model.C_ == 1
    assert model.score(X, y) >= 0.93
    assert cross_val_score(model, X, y).mean() >= 0.93


def noisy(d):
    X = sp.random_array((400, d), density=20 / d, format="csr", rng=0) * 3
    X = sp.csr_array(sp.vstack([X, X[:30]]))
    return X, np.r_[np.arange(400) % 2, 1 - np.arange(30) % 2]


@pytest.mark.parametrize("d", [30, 1200])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_the_fallback_is_the_squared_hinge(d, dense, intercept):
    X, y = noisy(d)
    model = MaxMarginClassifier(fit_intercept=intercept, rtol=1e-10)
    model.fit(X.toarray() if dense else X, y)
    svc = LinearSVC(fit_intercept=intercept, intercept_scaling=100, dual=False, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(model.decision_function(X), svc.decision_function(X), atol=1e-3)
    slack = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0)
    assert model.margin_ == pytest.approx((np.sum(model.coef_**2) + 2 * slack @ slack) ** -0.5)
    assert (model.status_, model.fell_back_) == ("solved", True)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6), ([1, 1e5, 1, 1e5], 0)])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_the_fallback_in_any_units(scale, shift, store):
    X = store(IRIS.data[50:] * scale + shift)
    model = MaxMarginClassifier().fit(X, NAMES[50:])
    assert (model.status_, model.score(X, NAMES[50:]) >= 0.93) == ("solved", True)


def test_classes_that_no_nu_could_split_from_the_rest():
    X, y = make_classification(1500, 20, n_informative=10, n_classes=8, random_state=0)
    for data in ((X * np.logspace(-2, 3, 20), y), make_blobs(1000, centers=10, random_state=0)):
        ours, theirs = (m.fit(*data).score(*data) for m in (MaxMarginClassifier(), LinearSVC()))
        assert ours >= theirs - 0.02


def test_a_nu_that_leaves_no_margin_warns_and_falls_back():
    with pytest.warns(UserWarning, match="squared hinge"):
        assert MaxMarginClassifier(nu=0.02).fit(IRIS.data[50:], NAMES[50:]).fell_back_


def test_three_classes_with_string_labels_survive_pickling():
    model = pickle.loads(pickle.dumps(MaxMarginClassifier().fit(IRIS.data, NAMES)))
    assert model.coef_.shape == (3, 4)
    assert model.separable_.tolist() == [True, False, False]
    assert model.score(IRIS.data, NAMES) >= 0.93


def test_pipelines_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), MaxMarginClassifier())
    search = GridSearchCV(pipeline, {"maxmarginclassifier__nu": [None, 0.2]}, error_score="raise")
    assert search.fit(*load_wine(return_X_y=True)).best_score_ > 0.95


@pytest.mark.parametrize("budget", [2, 3, 5, 8, 12])
def test_a_limit_warns_and_holds_through_the_fallback(budget):
    with pytest.warns(ConvergenceWarning):
        model = MaxMarginClassifier(max_matvecs=budget).fit(IRIS.data[50:], NAMES[50:])
    assert model.counts_.matvecs <= budget
    assert np.isfinite(model.decision_function(IRIS.data)).all()


def test_identical_samples_predict_the_larger_class():
    assert MaxMarginClassifier().fit(np.ones((5, 2)), list("abbba")).predict([[1, 1]]) == ["b"]


@pytest.mark.parametrize(
    "name",
    ["a1a_labels01", "banknote_authentication.csv", "heart_scale", "ionosphere.csv", "svmguide1"],
)
def test_published_data_is_fitted_about_as_well_as_by_linearsvc(name):
    data = read_dataset(Request(str(published(f"files/{name}")), labelled=True))
    ours, theirs = (
        model.fit(data.X, data.labels).score(data.X, data.labels)
        for model in (MaxMarginClassifier(), LinearSVC(dual=False))
    )
    assert ours >= theirs - 0.02

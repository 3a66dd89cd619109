"""The logistic loss against scikit-learn's, and sweeps of one plane on two threads."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.multiclass import OneVsRestClassifier

import matvec_games as mg
from tests.referee import Box

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.standard_normal((120, 8)) + 1, RNG.integers(0, 4, 120)
SIGNS = np.sign(X[:, 0] + X[:, 1] + RNG.standard_normal(120) - 2.5)


def peer(C=1.0, **settings):
    return LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12, **settings)


def objective(X, signs, coef, intercept, C=1.0, weights=1):
    return coef @ coef / 2 + C * np.sum(weights * np.logaddexp(0, -signs * (X @ coef + intercept)))


def least(X, signs, C=1.0, weights=1, **settings):
    found = peer(C, **settings).fit(X, signs, weights)
    return objective(X, signs, found.coef_[0], found.intercept_[0], C, weights)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("C", [0.01, 30])
@pytest.mark.parametrize("form", ["array", "sweeps", "box", "gram"])
def test_against_scikit_learn(form, C, intercept):
    given = {"sweeps": sp.csr_array(X), "box": Box(X), "gram": mg.GramOracle(Box(X @ X.T))}
    method = {"sweeps": "coordinate", "box": "subspace"}.get(form, "auto")
    options = {"sample_weight": WEIGHTS, "fit_intercept": intercept, "method": method}
    fit = mg.soft_margin(given.get(form, X), SIGNS, C, loss="logistic", rtol=1e-6, **options)
    coef = X.T @ fit.coef if form == "gram" else fit.coef
    reached = objective(X, SIGNS, coef, fit.intercept, C, WEIGHTS)
    assert (fit.result.status, fit.objective) == ("solved", pytest.approx(reached, rel=1e-9))
    assert fit.objective_bound <= least(X, SIGNS, C, WEIGHTS, fit_intercept=intercept)
    assert reached <= fit.objective <= fit.objective_bound * (1 + 1e-6)


@pytest.mark.parametrize("C", [1e-6, 1, 1e6])
def test_unscaled_columns(C):
    data, labels = load_breast_cancer(return_X_y=True)
    assert mg.SoftMarginClassifier(C, "logistic").fit(data, labels).status_ == "solved"


def test_minimize_reaches_the_stored_solver():
    result = mg.minimize(X, mg.costs.Logistic(SIGNS, 2), mg.costs.Squares())
    assert (result.status, result.method) == ("solved", "newton")
    assert result.lower <= least(X, SIGNS, 2, fit_intercept=False) <= result.upper


@pytest.mark.parametrize("first", [0, 50], ids=["three classes", "two"])
def test_probabilities(first):
    data, labels = (part[first:] for part in load_iris(return_X_y=True))
    ours = mg.SoftMarginClassifier(loss="logistic").fit(data, labels)
    theirs = OneVsRestClassifier(peer()).fit(data, labels).predict_proba(data)
    np.testing.assert_allclose(ours.predict_proba(data), theirs, atol=1e-6)
    assert np.isfinite(ours.predict_log_proba(1e6 * data)).all()
    assert not ours.fit(data, labels, labels < 2).predict_proba(data)[:, -1].any()
    assert not hasattr(mg.SoftMarginClassifier(), "predict_proba")


def test_a_kernel_has_probabilities_for_two_classes_only():
    model = mg.SoftMarginClassifier(3, "logistic", kernel="rbf", gamma=0.2).fit(X, SIGNS)
    factor = np.linalg.cholesky(rbf_kernel(X, gamma=0.2))
    assert model.objective_bound_ <= least(factor, SIGNS, 3) <= model.objective_
    theirs = peer(3).fit(factor, SIGNS).predict_proba(factor)
    np.testing.assert_allclose(model.predict_proba(X), theirs, atol=0.01)
    bag = BaggingClassifier(clone(model), 2, random_state=0).fit(X, three := np.arange(120) % 3)
    assert bag.score(X, three) > 0.5
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(np.exp(bag.predict_log_proba(X)), bag.predict_proba(X))
    assert not hasattr(model.fit(X, three), "predict_proba")
    assert not hasattr(model, "predict_log_proba")


def test_an_infinite_c_points_to_the_nearest_model():
    for loss, advice in (("logistic", "large one"), ("hinge", "MaxMarginClassifier")):
        with pytest.raises(ValueError, match=advice):
            mg.SoftMarginClassifier(np.inf, loss).fit(X, SIGNS)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_two_threads_on_one_plane_repeat_their_bits(loss, monkeypatch):
    rng = np.random.default_rng(0)
    data = sp.random_array((4000, 5000), density=0.02, format="csr", rng=rng) / 6
    labels, fits = rng.random(4000) < 0.4, []
    for threads in (1, 2, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        fits.append(mg.soft_margin(data, labels, loss=loss, fit_intercept=True))
    assert {(fit.result.status, fit.result.method) for fit in fits} == {("solved", "coordinate")}
    assert fits[1].objective == pytest.approx(fits[0].objective, rel=1e-4)
    np.testing.assert_array_equal(fits[1].coef, fits[2].coef)

"""Soft margins, against Clarabel, libsvm and worked values."""

import clarabel
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer, load_digits, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import matvec_games as mg
from matvec_games.costs.sample_weights import SampleWeights
from tests.referee import Box, conic

RNG = np.random.default_rng(0)
X = RNG.standard_normal((120, 8)) + 1
LABELS = X[:, 0] + X[:, 1] + RNG.standard_normal(120) > 2
WEIGHTS = RNG.integers(0, 4, 120)
every_loss = pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])


def objective(X, labels, coef, intercept, C, loss, weights=1):
    slack = np.maximum(0, 1 - np.where(labels, 1, -1) * (X @ coef + intercept))
    return coef @ coef / 2 + C * np.sum(weights * slack ** (1 if loss == "hinge" else 2))


def best(X, labels, C, loss, intercept, weights=1):
    (n, d), signs, costs = X.shape, np.where(labels, 1.0, -1), C * weights * np.ones(len(X))
    P = np.diag(np.r_[np.ones(d), not intercept, 2 * costs * (loss != "hinge")])
    rows = signs[:, None] * np.c_[X, np.full(n, intercept)]
    G = -np.block([[rows, np.eye(n)], [np.zeros((n, d + 1)), np.eye(n)]])
    q, h = np.r_[np.zeros(d + 1), costs * (loss == "hinge")], -np.r_[np.ones(n), np.zeros(n)]
    z = conic(P, q, G, h, [clarabel.NonnegativeConeT(2 * n)])
    return objective(X, labels, z[:d], z[d] * intercept, C, loss, weights)


def test_a_worked_value():
    fit = mg.soft_margin([[-1], [1]], [0, 1])
    assert (fit.coef[0], fit.objective, fit.objective_bound) == pytest.approx((0.8, 0.4, 0.4))


@every_loss
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("C", [0.01, 30])
@pytest.mark.parametrize("form", ["array", "sparse", "box", "subspace", "gram"])
def test_against_clarabel(loss, intercept, C, form):
    box = Box(X @ X.T if form == "gram" else X)
    given = {
        "array": X,
        "sparse": sp.csc_array(X),
        "gram": form == "gram" and mg.GramOracle(box),
    }.get(form, box)
    options = {"loss": loss, "sample_weight": WEIGHTS, "fit_intercept": intercept, "rtol": 1e-6}
    fit = mg.soft_margin(
        given, LABELS, C, method="subspace" if form == "subspace" else "auto", **options
    )
    coef, least = (
        X.T @ fit.coef if form == "gram" else fit.coef,
        best(X, LABELS, C, loss, intercept, WEIGHTS),
    )
    assert fit.result.status == "solved"
    assert fit.objective == pytest.approx(
        objective(X, LABELS, coef, fit.intercept, C, loss, WEIGHTS), rel=1e-9
    )
    assert (
        fit.objective_bound
        <= least * (1 + 1e-9)
        <= fit.objective * (1 + 1e-8)
        <= least * (1 + 2e-6)
    )
    assert box.count in (0, fit.result.counts.matvecs)


@every_loss
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_sweeps_on_wide_data(loss, store):
    wide = RNG.standard_normal((260, 400)) * (RNG.random((260, 400)) < 0.03)
    labels = RNG.random(260) < 0.4
    fit = mg.soft_margin(store(wide), labels, loss=loss, fit_intercept=True)
    assert fit.result.method.startswith("coordinate")
    assert (
        fit.objective_bound <= best(wide, labels, 1, loss, True) <= fit.objective_bound * (1 + 1e-4)
    )


def test_the_hinge_against_libsvm():
    ours = mg.SoftMarginClassifier(loss="hinge", rtol=1e-10, class_weight={True: 3}).fit(X, LABELS)
    theirs = SVC(kernel="linear", tol=1e-9, class_weight={True: 3}).fit(X, LABELS)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)
    assert set(ours.support_) == set(theirs.support_)


@every_loss
def test_a_weight_is_so_many_copies(loss):
    model = mg.SoftMarginClassifier(loss=loss, class_weight="balanced")
    copied = model.fit(X.repeat(WEIGHTS, axis=0), LABELS.repeat(WEIGHTS)).coef_
    np.testing.assert_allclose(model.fit(X, LABELS, WEIGHTS).coef_, copied, atol=1e-6)


@every_loss
@pytest.mark.parametrize("samples", ["raw", "units"])
def test_columns_of_very_different_units(loss, samples):
    data, labels = load_breast_cancer(return_X_y=True)
    data = data if samples == "raw" else data * 10.0 ** np.linspace(-4, 5, 30) + 1e6
    model = mg.SoftMarginClassifier(loss=loss).fit(data, labels)
    assert (model.status_, model.score(data, labels) > 0.95) == ("solved", True)


def memory_map(data, folder):
    np.save(folder / "X.npy", data.astype(np.float32))
    return np.load(folder / "X.npy", mmap_mode="r")


FORMS = {
    "int8": lambda data, _: data.astype(np.int8),
    "fortran": lambda data, _: np.asfortranarray(data, np.float16),
    "coo": lambda data, _: sp.coo_matrix(data),
    "frame": lambda data, _: pd.DataFrame(data),
    "sparse frame": lambda data, _: pd.DataFrame(data).astype(pd.SparseDtype(float, 0)),
    "memory map": memory_map,
    "operator": lambda data, _: aslinearoperator(data),
    "box": lambda data, _: Box(data),
    "shards": lambda data, _: mg.ShardedOracle(
        pytest.importorskip("dask.array").from_array(data, (100, -1))
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("settings", [{"loss": "hinge", "C": 0.01}, {"C": 0.01}, None], ids=str)
def test_every_form_of_x_in_fit_and_predict(form, settings, tmp_path):
    data, labels = load_digits(n_class=3, return_X_y=True)
    data, labels = data[:250], labels[:250]
    model = mg.SoftMarginClassifier(**settings) if settings else mg.MaxMarginClassifier()
    expected = model.set_params(rtol=1e-7).fit(data, labels).decision_function(data)
    given = FORMS[form](data, tmp_path)
    np.testing.assert_allclose(
        model.fit(given, labels).decision_function(given), expected, atol=0.02
    )


def test_classes_share_a_black_boxs_products():
    data = RNG.standard_normal((600, 300)) / np.arange(1, 301)
    labels = data[:, :5].argmax(axis=1)
    model = mg.SoftMarginClassifier(method="subspace").fit(box := Box(data), labels)
    alone = [
        mg.soft_margin(Box(data), labels == k, fit_intercept=True, method="subspace")
        for k in range(5)
    ]
    assert model.objective_ == pytest.approx([fit.objective for fit in alone], rel=1e-4)
    assert model.counts_.matvecs == box.count < sum(fit.result.counts.matvecs for fit in alone)


@pytest.mark.parametrize(
    ("C", "features", "settings"),
    [
        (1, 30, {}),
        (1, 30, {"kernel": "rbf", "cache_size": 20}),
        (100, 5, {"kernel": "rbf", "loss": "hinge"}),
    ],
    ids=["linear", "kernel by rows", "whole kernel"],
)
def test_a_warm_start_saves_work(C, features, settings):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((900, features))
    labels = data[:, 0] + rng.standard_normal(900) > 0
    cold = mg.SoftMarginClassifier(1.1 * C, **settings).fit(data, labels)
    warm = mg.SoftMarginClassifier(C, warm_start=True, **settings).fit(data, labels)
    warm.set_params(C=1.1 * C).fit(data, labels)
    assert warm.objective_ == pytest.approx(cold.objective_, rel=1e-4)
    assert warm.counts_.stages["iterations"].work < cold.counts_.stages["iterations"].work


@every_loss
@pytest.mark.parametrize("budget", [2, 3, 6, 11])
def test_a_limit_leaves_true_bounds_and_a_checkpoint_goes_on(loss, budget, tmp_path):
    options = {
        "loss": loss,
        "fit_intercept": True,
        "checkpoint": tmp_path / "run",
        "method": "subspace",
    }
    fit = mg.soft_margin(box := Box(X), LABELS, max_matvecs=budget, **options)
    assert (fit.result.status, box.count <= budget) == ("matvec_limit", True)
    assert fit.objective_bound <= best(X, LABELS, 1, loss, True) <= fit.objective
    assert fit.objective == pytest.approx(objective(X, LABELS, fit.coef, fit.intercept, 1, loss))
    assert mg.soft_margin(Box(X), LABELS, **options).result.status == "solved"


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        mg.SoftMarginClassifier(time_limit=1e-9).fit(*load_iris(return_X_y=True))


@pytest.mark.parametrize(
    ("settings", "weights", "word"),
    [
        ({"C": 0}, None, "C must"),
        ({"C": np.inf}, None, "C must"),
        ({"loss": "log"}, None, "loss must"),
        ({}, -WEIGHTS, "negative"),
        ({}, WEIGHTS[1:], "shape"),
        ({"class_weight": {True: 0, False: 0}}, None, "no weight"),
        ({"class_weight": {"yes": 2}}, None, "not among"),
        ({"method": "mirror-prox"}, None, "soft margin"),
    ],
)
def test_bad_settings_are_named(settings, weights, word):
    with pytest.raises(ValueError, match=word):
        mg.SoftMarginClassifier(**settings).fit(X, LABELS, weights)


@every_loss
@pytest.mark.parametrize("intercept", [False, True])
def test_the_domains_proximal_step_and_its_jacobian(loss, intercept):
    signs, weights, step = np.where(LABELS[:12], 1.0, -1), 1.0 + WEIGHTS[:12], 0.7
    domain, point = SampleWeights(signs, weights, loss, intercept), 2 * RNG.standard_normal(12)
    G = np.vstack([signs * intercept, -np.eye(12), np.eye(12)])
    h = np.r_[np.zeros(13), weights if loss == "hinge" else np.full(12, 1e3)]
    P = np.diag(1 + step * (loss != "hinge") / (2 * weights))
    z = domain.prox(point, step)
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(24)]
    np.testing.assert_allclose(z, conic(P, -point - step, G, h, cones), atol=1e-6)
    slopes = [(domain.prox(point + 1e-7 * e, step) - z) / 1e-7 for e in np.eye(12)]
    root = domain.jacobian(point, step).root(np.eye(12))
    np.testing.assert_allclose(root @ root.T, slopes, atol=1e-5)


@parametrize_with_checks([mg.SoftMarginClassifier(), mg.SoftMarginClassifier(loss="hinge")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@every_loss
@pytest.mark.parametrize("seed", range(12))
def test_a_large_c_makes_the_margin_hard(loss, seed):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((rng.choice([2, 3, 10, 60]), 80)) * 10.0 ** rng.uniform(-1, 3, 80)
    labels = np.arange(len(data)) % 2
    fit = mg.soft_margin(
        Box(data) if seed % 2 else data, labels, 500, loss=loss, fit_intercept=True
    )
    margin = mg.max_margin(data, labels, fit_intercept=True, rtol=1e-6).margin
    assert (fit.result.status, fit.objective) == (
        "solved",
        pytest.approx(0.5 / margin**2, rel=2e-4),
    )


@pytest.mark.parametrize("classes", [2, 3])
def test_a_cold_fit_starts_from_no_weights_so_that_it_pays_for_no_resume(classes):
    starts = []

    class Watched(mg.methods.Auto):
        def iterate(self, game):
            starts.append(game.start_y)
            return super().iterate(game)

    mg.SoftMarginClassifier(method=Watched()).fit(X, np.arange(120) % classes)
    assert len(starts) == 1 and not starts[0].any()

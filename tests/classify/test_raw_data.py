"""Columns in any unit and with any offset, and labels and frames as people have them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import matvec_games as mg
from tests.referee import Box

STEPS = np.arange(8)
STAMPS, FLAGS = np.c_[1.7e12 + 2.6e9 * STEPS, STEPS % 2], STEPS % 2
FORMS = [np.asarray, sp.csr_array, Box]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_a_time_stamp_beside_a_flag(form, unit):
    X = STAMPS * [1, unit]
    plane = mg.max_margin(form(X), FLAGS, fit_intercept=True)
    assert plane.separable is True
    if unit == 1:
        assert plane.margin == pytest.approx(0.5, rel=1e-4)
        assert mg.MaxMarginClassifier().fit(form(X), FLAGS).score(X, FLAGS) == 1


def test_a_column_that_float64_cannot_settle_is_named():
    X = np.c_[[0, 1, 0, 1, 0.3], 1e15 + np.array([0, 5, 3, 1, 7]) / 8]
    assert mg.max_margin(X, [0, 0, 1, 1, 1], fit_intercept=True).separable is False  # it is moved
    plane = mg.max_margin(Box(X), [0, 0, 1, 1, 1], fit_intercept=True)
    assert (plane.separable, "column 1" in plane.result.message) == (None, True)
    X[:, 1] = 1e15 + np.array([0, 0, 1, 1, 1])  # now it separates, and may not pass for a constant
    assert mg.max_margin(Box(X), [0, 0, 1, 1, 1], fit_intercept=True).separable is not False


@pytest.mark.filterwarnings("ignore:the solver ended with status stalled")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", [1e8, 1e-8, 1e11, 1e13])
def test_one_columns_unit_does_not_weaken_the_others(form, unit):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 3))
    labels = X[:, 0] + 0.3 * rng.standard_normal(400) > 0
    plain = mg.MaxMarginClassifier().fit(X, labels).score(X, labels)
    # Beyond 1e4, the column's weight costs next to nothing, so its unit no longer moves the margin.
    free = mg.MaxMarginClassifier(rtol=1e-7).fit(X * [1, 1, min(unit, 1e4)], labels)
    X[:, 2] *= unit
    model = mg.MaxMarginClassifier().fit(form(X), labels)
    assert model.separable_ is False
    assert model.margin_ == pytest.approx(free.margin_, rel=1e-4)
    assert free.margin_ <= model.margin_bound_ * (1 + 1e-9)
    if unit < 1e13:
        assert model.status_ == "solved" and model.margin_bound_ <= 1.01 * model.margin_
    else:
        # One rounding of y moves A.T @ y by more than the tolerance. A black box's sum of 400 terms
        # may also err by 400 roundings, which the bound must allow for.
        rounding = unit * 2.0**-53 * (400 if form is Box else 1)
        assert model.margin_bound_ <= np.hypot(model.margin_, rounding) * 1.01
        is_within = model.margin_bound_ - model.margin_ <= 1e-4 * model.margin_bound_
        assert model.status_ == ("solved" if is_within else "stalled")
    assert model.counts_.matvecs < 500
    assert model.score(X, labels) == pytest.approx(plain, abs=0.01)


def disguised(seed):
    """Classes of known separability, with rows and columns rescaled, shifted and repeated."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(6, 80), rng.integers(1, 12)
    X, separable = rng.standard_normal((n, d)), bool(seed % 2)
    scores = X @ (w := rng.standard_normal(d))
    labels = scores > np.median(scores)
    X += 0.1 * np.outer(2 * labels - 1, w) / np.linalg.norm(w)
    if not separable:  # the mean of one class, with the other label
        X, labels = np.vstack([X, X[labels].mean(axis=0)]), np.append(labels, False)
    rows = np.r_[np.arange(len(X)), rng.integers(len(X), size=rng.choice([0, 30, 500]))]
    columns = np.r_[np.arange(d), rng.integers(d, size=rng.choice([0, 0, 3, 1100]))]
    units = 10.0 ** (rng.uniform(-1, 1, d) * rng.choice([0, 3, 8])) if seed % 3 else np.ones(d)
    offsets = rng.choice([0, 1e3, 1e6]) * rng.standard_normal(d)
    return ((X + offsets) * units)[np.ix_(rows, columns)], labels[rows], separable


@pytest.mark.filterwarnings("ignore:the solver ended with status stalled")
@pytest.mark.parametrize("seed", range(60))
def test_the_verdict_survives_rescaling_shifting_and_repeating(seed):
    X, labels, separable = disguised(seed)
    model = mg.MaxMarginClassifier().fit(X, labels)
    assert model.separable_ is separable
    # The bound from y is a sum whose rounding is that of the largest entries.
    assert model.status_ == "solved" or 1e-4 * model.margin_ < 1e-16 * np.abs(X).max()
    assert not separable or model.score(X, labels) == 1


@pytest.mark.parametrize("parent", [mg.MaxMarginClassifier, mg.SoftMarginClassifier])
def test_a_subclass_with_parameters_of_its_own(parent):
    class Named(parent):
        def __init__(self, title="mine", rtol=1e-3):
            super().__init__(rtol=rtol)
            self.title = title

    assert list(Named().fit([[-1], [1]], ["a", "b"]).predict([[3]])) == ["b"]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("missing", [pd.NA, None, np.nan])
def test_a_missing_label_is_no_class(dtype, missing):
    labels = pd.Series(["a", "b", missing, "a"], dtype=dtype)
    for fit in (mg.max_margin, mg.soft_margin, mg.MaxMarginClassifier().fit):
        with pytest.raises(ValueError, match="missing"):
            fit(np.eye(4), labels)


def peak_of(function, *arguments):
    function(*arguments)
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_predict_copies_no_samples(dtype):
    X = np.random.default_rng(0).integers(-9, 9, (40_000, 300)).astype(dtype)
    model = mg.SoftMarginClassifier().fit(X[:50], X[:50, 0] > 0)
    assert peak_of(model.predict, X) < 4e6


def test_a_sparse_frame_stays_sparse():
    frame = pd.DataFrame(
        {i: pd.arrays.SparseArray(np.eye(1, 1500, i)[0], fill_value=0) for i in range(1500)}
    )
    assert peak_of(mg.solve, frame) < 6e6
    assert peak_of(mg.MaxMarginClassifier().fit, frame, np.arange(1500) % 2) < 6e6
    assert mg.solve(frame).upper == pytest.approx(-(1500**-0.5), rel=1e-4)

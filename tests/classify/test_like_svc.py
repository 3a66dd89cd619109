"""What users of scikit-learn's SVC and ensembles expect."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

import matvec_games as mg

X, Y = make_blobs(60, centers=4, cluster_std=2, random_state=0)
FAR = np.r_[X, 1e3 * np.random.default_rng(0).standard_normal((200, 2))]


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("dropped", [[0], [2], [0, 3], [1, 2]])
def test_a_class_without_weight_is_as_if_its_rows_were_dropped(kernel, dropped):
    kept = ~np.isin(Y, dropped)
    model = mg.SoftMarginClassifier(kernel=kernel, class_weight="balanced", rtol=1e-10)
    expected, objective = model.fit(X[kept], Y[kept]).predict(FAR), model.objective_
    model.set_params(warm_start=True).fit(X, Y, 1.0 * kept).fit(X, Y, 1.0 * kept)
    assert model.predict(FAR).tolist() == expected.tolist()
    assert model.decision_function(FAR).argmax(axis=1).tolist() == expected.tolist()
    assert (model.classes_.size, model.objective_.shape) == (4, model.intercept_.shape)
    assert model.objective_.max() == pytest.approx(np.max(objective))


@pytest.mark.parametrize("kernel", ["linear", "rbf", "precomputed"])
@pytest.mark.parametrize(("classes", "winner"), [(2, 0), (2, 1), (3, 1)])
def test_the_only_class_with_weight_always_wins(kernel, classes, winner):
    samples, labels = X @ X.T if kernel == "precomputed" else X, Y % classes
    weights = {name: name == winner for name in range(classes)}
    model = mg.SoftMarginClassifier(kernel=kernel, class_weight=weights).fit(samples, labels)
    assert set(model.predict(samples)) == {winner}
    with pytest.raises(ValueError, match="no weight"):
        model.fit(samples, labels, 1.0 * (labels != winner))


@pytest.mark.parametrize("sizes", [[50, 50, 2], [50, 2]])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_bagging_with_a_rare_class(sizes, kernel):
    samples, labels = make_blobs(sizes, cluster_std=0.3, random_state=0)
    bag = BaggingClassifier(mg.SoftMarginClassifier(kernel=kernel), 20, random_state=0)
    assert bag.fit(samples, labels).score(samples, labels) > 0.95
    assert any(len(set(labels[rows])) < len(sizes) for rows in bag.estimators_samples_)
    assert np.isfinite(bag.decision_function(samples)).all()


@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
@pytest.mark.parametrize("classes", [2, 3, 4])
def test_a_score_for_each_pair_is_svcs(kernel, classes):
    samples, labels = np.tanh(X) @ np.tanh(X).T if kernel == "precomputed" else X, Y % classes
    settings = {"kernel": kernel, "decision_function_shape": "ovo"}
    ours = mg.SoftMarginClassifier(loss="hinge", rtol=1e-10, **settings).fit(samples, labels)
    expected = SVC(tol=1e-9, **settings).fit(samples, labels).decision_function(samples)
    np.testing.assert_allclose(ours.decision_function(samples), expected, atol=2e-3)
    predicted = ours.predict(samples)
    assert (ours.set_params(decision_function_shape="ovr").predict(samples) == predicted).all()


@pytest.mark.parametrize("estimator", [mg.SoftMarginClassifier, mg.MaxMarginClassifier])
def test_without_a_kernel_a_pairs_score_is_the_difference_of_its_planes(estimator):
    model = estimator(decision_function_shape="ovo").fit(X, Y)
    planes, pairs = X @ model.coef_.T + model.intercept_, model.decision_function(X)
    np.testing.assert_allclose(pairs, planes[:, [0, 0, 0, 1, 1, 2]] - planes[:, [1, 2, 3, 2, 3, 3]])
    with pytest.raises(ValueError, match="decision_function_shape"):
        estimator(decision_function_shape="pairs").fit(X, Y)


WORDS = ["aab", "aaab", "abaa", "bbc", "bcb", "bbbc", "cca", "cacc", "ccc"]
KINDS = [0, 0, 0, 1, 1, 1, 2, 2, 2]


def shared_letters(left, right):
    left, right = ([[list(w).count(c) for c in "abc"] for w in side] for side in (left, right))
    return np.dot(left, np.transpose(right))


@pytest.mark.parametrize(
    "store",
    [
        list,
        tuple,
        np.array,
        lambda words: pd.Series(words, range(len(words), 0, -1)),
        lambda words: [list(word) for word in words],
    ],
)
def test_a_kernel_function_on_strings(store):
    new = ["aaabc", "cccaa", "bbbbb"]  # none is on a plane, where rounding would cast the vote
    libsvm = SVC(kernel="precomputed", tol=1e-9).fit(shared_letters(WORDS, WORDS), KINDS)
    expected = libsvm.decision_function(shared_letters(new, WORDS))
    model = mg.SoftMarginClassifier(loss="hinge", kernel=shared_letters, rtol=1e-10)
    model = pickle.loads(pickle.dumps(model.fit(store(WORDS), KINDS)))
    np.testing.assert_allclose(model.decision_function(store(new)), expected, atol=1e-3)
    assert list(model.support_vectors_) == list(store([WORDS[i] for i in model.support_]))


def test_strings_are_split_into_folds_and_may_not_be_missing():
    model = mg.MaxMarginClassifier(kernel=shared_letters)
    assert cross_val_score(model, WORDS, KINDS, cv=3, error_score="raise").min() == 1
    for samples, word in ((["ab", np.nan], "sample 2 has NaN"), ("ab", "list")):
        with pytest.raises(ValueError, match=word):
            model.fit(WORDS, KINDS).predict(samples)


def test_an_infinite_c_points_to_the_hard_margin():
    with pytest.raises(ValueError, match="MaxMarginClassifier"):
        mg.SoftMarginClassifier(C=np.inf).fit(X, Y)

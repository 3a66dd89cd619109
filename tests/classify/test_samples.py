"""No way to predict gives a label to a sample that is not a number."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn import config_context

import matvec_games as mg
from matvec_games.cli.main import main

X = np.array([[1.0, 0, 0], [0, 2, 0], [3, 0, 1]])
LABELS = ["a", "b", "a"]
SPOILED = np.array([[1.0, 0, 0], [0, np.nan, 0], [3, 0, 1]])


@pytest.fixture(
    scope="module", params=["linear", "rbf", "poly", "precomputed", "saved linear", "saved rbf"]
)
def model(request, tmp_path_factory):
    kernel = request.param.removeprefix("saved ")
    if kernel == request.param:
        samples = X @ X.T if kernel == "precomputed" else X
        return mg.SoftMarginClassifier(kernel=kernel).fit(samples, LABELS)
    data, saved = (tmp_path_factory.mktemp("saved") / name for name in ("data.npz", "model.npz"))
    np.savez(data, X=X, y=LABELS)
    assert main(["fit", str(data), "-C", "1", "--kernel", kernel, "--model", str(saved)]) == 0
    return mg.io.load_model(saved)


@pytest.mark.parametrize(
    "samples",
    [
        SPOILED,
        SPOILED.astype(np.float32),
        np.nan_to_num(SPOILED, nan=np.inf),
        np.where(np.isnan(SPOILED), None, X).tolist(),
        np.ma.array(X, mask=np.isnan(SPOILED)),
        sp.csr_array(SPOILED),
        sp.csc_array(SPOILED),
        sp.lil_array(SPOILED),
        pd.DataFrame(SPOILED),
        pd.DataFrame(SPOILED).astype("Float64"),
        pd.DataFrame(SPOILED).astype("Float64").astype(object),
        pd.DataFrame(SPOILED).astype("Float64").astype(object).to_numpy(),
        pd.DataFrame(SPOILED).astype(pd.SparseDtype(float, 0)),
    ],
)
def test_nan_is_refused_and_named(model, samples):
    for method in (model.predict, model.decision_function):
        with config_context(assume_finite=True), pytest.raises(ValueError, match=r"has.* NaN"):
            method(samples)


def test_so_is_nan_in_an_operator():
    with pytest.raises(mg.OracleError, match="NaN"):
        mg.MaxMarginClassifier().fit(X, LABELS).predict(aslinearoperator(SPOILED))


def test_a_frame_whose_gaps_are_nan_is_mended_as_the_error_says(model):
    frame = pd.DataFrame(np.where(X == 0, np.nan, X)).astype(pd.SparseDtype(float, np.nan))
    for use in (model.predict, lambda frame: mg.SoftMarginClassifier().fit(frame, LABELS)):
        with pytest.raises(ValueError, match=r"NaN.*fillna\(0\)"):
            use(frame)
    np.testing.assert_allclose(model.decision_function(frame.fillna(0)), model.decision_function(X))


DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize(
    "column", [list("xyz"), pd.Categorical(list("xyz")), DAYS, DAYS.tz_localize("UTC"), DAYS.date]
)
def test_a_column_of_text_or_dates_is_named(model, column):
    frame = pd.DataFrame({"a": X[:, 0], "odd": column, "c": X[:, 2]})
    for use in (model.predict, lambda frame: mg.MaxMarginClassifier().fit(frame, LABELS)):
        with pytest.raises(ValueError, match="column 'odd'"):
            use(frame)

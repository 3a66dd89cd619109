"""Small pairs of classes share one run, and must each come out as if fitted alone."""

from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import laplacian_kernel

import matvec_games as mg
from matvec_games.classify.kernel_settings import kernel_oracles
from matvec_games.classify.pairwise import soft_margins
from matvec_games.oracles.kernels.functions import Kernel

RNG = np.random.default_rng(0)
CODES = RNG.permutation(np.repeat(np.arange(6), [130, 90, 100, 40, 3, 1]))
X = RNG.standard_normal((CODES.size, 5)) + RNG.standard_normal((6, 5))[CODES]
WEIGHTS = np.where(CODES < 4, RNG.integers(0, 3, CODES.size), 1)


def model(**settings):
    return mg.SoftMarginClassifier(**{"kernel": "rbf", "gamma": 0.2, "C": 5} | settings)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fit_intercept": False},
        {"cache_size": 1},
        {"rtol": 1e-9},
        {"kernel": laplacian_kernel},
        {"kernel": "poly", "degree": 1, "C": 1e4},
    ],
    ids=["usual", "no intercept", "in groups", "tight", "a function", "crawling"],
)
def test_each_pair_is_as_if_alone(loss, settings):
    joint = model(loss=loss, **settings).fit(X, CODES, WEIGHTS)
    assert joint.status_ == "solved"
    assert (joint.objective_ <= (1 + settings.get("rtol", 1e-4)) * joint.objective_bound_).all()
    scores = joint.set_params(decision_function_shape="ovo").decision_function(X)
    for k, pair in enumerate(combinations(range(6), 2)):
        rows = np.isin(CODES, pair)
        alone = model(loss=loss, **settings).fit(X[rows], CODES[rows], WEIGHTS[rows])
        assert alone.objective_bound_ <= joint.objective_[k]
        assert joint.objective_bound_[k] <= alone.objective_
        np.testing.assert_allclose(
            -scores[rows, k], alone.decision_function(X[rows]), rtol=0.05, atol=0.05
        )


def test_products_are_counted_and_limited_for_each_pair():
    data, codes = sp.csr_array(X[CODES < 4]), CODES[CODES < 4]
    counts = model().fit(data, codes).counts_
    assert (counts.matvecs, counts.row_reads) == (6, codes.size)
    assert sum(stage.matvecs for stage in counts.stages.values()) == 6
    limited = model(max_matvecs=2).fit(data, codes)
    assert (limited.status_, limited.counts_.matvecs) == ("solved", 12)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        late = model(time_limit=1e-12).fit(data, codes)
    assert (late.objective_bound_ <= limited.objective_).all()
    assert (late.objective_ >= limited.objective_bound_).all()


def test_a_warm_start_saves_steps():
    warm = model(loss="hinge", warm_start=True).fit(X, CODES)
    depth, objective = warm.counts_.depth, warm.objective_
    assert warm.fit(X, CODES).counts_.depth < depth / 4
    assert warm.objective_ == pytest.approx(objective, rel=1e-4)
    cold = model(loss="hinge", C=2).fit(X, CODES)
    assert warm.set_params(C=2).fit(X, CODES).objective_ == pytest.approx(cold.objective_, rel=1e-4)


def test_each_pair_keeps_its_own_checkpoint(tmp_path):
    oracles = kernel_oracles(Kernel("rbf", 0.2), X, 100)
    options = {"C": 1, "loss": "hinge", "fit_intercept": True, "checkpoint": tmp_path / "run"}
    soft_margins(oracles, CODES % 3, 3, np.ones(CODES.size), **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.0", "run.1", "run.2"]


@pytest.mark.parametrize("kind", [mg.SoftMarginClassifier, mg.MaxMarginClassifier])
def test_a_fit_draws_one_bar(kind, capsys):
    kind(kernel="rbf", progress=True).fit(X, CODES)
    assert capsys.readouterr().err.count("\n") == 1

"""A kernel's bounds and verdicts, against arithmetic in a hundred digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.classify.kernel_settings import kernel_oracles
from matvec_games.classify.pairwise import soft_margins
from matvec_games.classify.voting import pairs_of
from matvec_games.oracles.kernels.functions import Kernel
from matvec_games.oracles.kernels.oracle import KernelOracle

exact = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])
QUIETLY = pytest.mark.filterwarnings("ignore:separability", "ignore:the solver ended")


@pytest.fixture(autouse=True)
def _many_digits():
    with localcontext(prec=100):
        yield


def exact_kernel(kernel, X):
    X, gamma = exact(X), Decimal(kernel.gamma)
    if kernel.kind == "poly":
        return (gamma * (X @ X.T) + Decimal(kernel.coef0)) ** kernel.degree
    return np.exp(-gamma * ((X[:, None] - X) ** 2).sum(axis=2))


@pytest.mark.parametrize(
    "kernel",
    [Kernel("rbf", 0.3), Kernel("poly", 0.7, 3, 0.1), Kernel("poly", 1, 2, -3.0)],
    ids=str,
)
@pytest.mark.parametrize("offset", [0, 170, 400, 1e5, 1.7e9])
@pytest.mark.parametrize("moved", [1, 2], ids=["all rows", "every other row"])
def test_products_are_within_their_declared_errors(kernel, offset, moved):
    rng = np.random.default_rng(0)
    X, q = rng.standard_normal((12, 3)) * (rng.random((12, 3)) < 0.8), rng.standard_normal(12)
    X[::moved, 0] += offset
    truth = exact_kernel(kernel, X) @ exact(q)
    for samples in (X, sp.csr_array(np.c_[X, np.zeros((12, 97))])):
        traits = (oracle := KernelOracle(kernel, samples, 2**20)).traits
        sizes = traits.row_norms * (traits.row_norms @ np.abs(q))
        assert (abs(exact(oracle.matvec(q)) - truth) <= exact(traits.entry_error * sizes)).all()
        precise = traits.precise.times(q)
        allowed = traits.precise.error * sizes + np.spacing(abs(precise))
        assert (abs(exact(precise) - truth) <= exact(allowed)).all()
        assert (traits.entry_error < 1e-9, traits.precise.error < 1e-13) == (True, True)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    ("kernel", "offset", "C"),
    [(Kernel("rbf", 0.5), 1e9, 1), (Kernel("rbf", 0.1), 0, 1e6), (Kernel("poly", 0.5), 40, 1)],
    ids=["far", "stiff", "cancelling"],
)
def test_each_pairs_bounds_hold_for_its_own_points(loss, intercept, kernel, offset, C):
    rng = np.random.default_rng(1)
    X, codes = rng.standard_normal((30, 2)) + offset, np.arange(30) % 7 % 4
    weights = rng.integers(1, 4, 30) / 2
    options = {"C": C, "loss": loss, "fit_intercept": intercept}
    fits = soft_margins(kernel_oracles(kernel, X, 10), codes, 4, weights, **options).fits
    whole = exact_kernel(kernel, X)
    for fit, (rows, signs) in zip(fits, pairs_of(codes, 4, weights > 0), strict=True):
        K, q, y = whole[np.ix_(rows, rows)], exact(fit.coef[0]), exact(fit.result.y)
        costs, sides = exact(C * weights[rows]), exact(signs)
        slack = np.maximum(1 - sides * (K @ q + Decimal(fit.intercept[0])), 0)
        assert q @ K @ q / 2 + costs @ slack ** (1 + (loss != "hinge")) <= fit.objective[0]
        for side in (1, -1) if intercept else ():
            y[signs == side] *= min(1, y[signs != side].sum() / y[signs == side].sum())
        assert (y >= 0).all()
        assert loss != "hinge" or (y <= costs).all()
        dual = y.sum() - (y * sides) @ K @ (y * sides) / 2 - (loss != "hinge") * y @ (y / costs) / 4
        assert fit.objective_bound[0] <= dual
        assert fit.result.status == "solved"
        assert fit.objective[0] <= (1 + 1e-4) * fit.objective_bound[0]


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_more_digits_close_a_gap_that_rounding_kept_open(loss):
    X = np.array([[1, 70000.0], [2, 70000]])
    model = mg.SoftMarginClassifier(loss=loss, kernel="poly", degree=2, gamma=1).fit(X, [0, 1])
    assert (model.status_, model.objective_) == ("solved", pytest.approx(2 / 9.8e9, rel=1e-4))
    X = np.random.default_rng(0).integers(-4, 5, (300, 2))
    K, labels = X @ X.T + 2.0**26, X[:, 0] > 0  # a common part, which the intercept absorbs
    plain = mg.soft_margin(X, labels, 10, loss=loss, fit_intercept=True, rtol=1e-9)
    stored = mg.soft_margin(mg.GramOracle(K), labels, 10, loss=loss, fit_intercept=True)
    assert stored.objective_bound <= plain.objective
    assert plain.objective_bound <= stored.objective
    assert stored.result.status == "solved"


def verdicts(X, labels):
    """For the samples' own kernels, and for their Gram matrix in each form."""
    X = np.array(X, float)
    for settings in (
        *({"kernel": "poly", "degree": degree, "gamma": 1} for degree in (1, 2, 3)),
        {"kernel": "poly", "degree": 1, "coef0": 1e18},
        {"kernel": "rbf"},
        {"kernel": "rbf", "gamma": 1e-20},
    ):
        for store in (np.asarray, sp.csr_array):
            yield mg.MaxMarginClassifier(**settings).fit(store(X), labels).separable_
    yield mg.MaxMarginClassifier(kernel="precomputed").fit(X @ X.T, labels).separable_
    for K in (X @ X.T, lambda q: X @ (X.T @ q)):
        oracle = mg.GramOracle(K, shape=(len(X), len(X)))
        yield mg.max_margin(oracle, labels, fit_intercept=True).separable


@QUIETLY
@pytest.mark.parametrize("offset", [1e4, 1e7, 1e8, 1e12])
def test_separable_samples_are_never_said_to_overlap(offset):
    assert False not in verdicts([[offset, 0], [offset, 1]], [0, 1])
    assert False not in verdicts(offset + np.array([[0], [1], [1.01], [2]]), [0, 0, 1, 1])


@QUIETLY
def test_a_column_that_a_longer_one_hides_is_named():
    X = np.c_[1e9 * np.arange(8), np.arange(8) % 2]
    with pytest.warns(UserWarning, match="column 1 "):
        model = mg.MaxMarginClassifier(kernel="poly", degree=2).fit(X, X[:, 1])
    assert model.separable_ is None


@QUIETLY
def test_only_a_sample_with_both_labels_makes_rbf_inseparable():
    X, labels = np.linspace(0, 1, 40)[:, None], np.arange(40) % 2
    assert mg.MaxMarginClassifier(kernel="rbf").fit(X, labels).separable_ is not False
    assert mg.MaxMarginClassifier(kernel="poly").fit(X, labels).separable_ is False
    assert set(verdicts([[1, 2], [1, 2], [3, 0]], [0, 1, 1])) == {False}
    far = list(verdicts([[1e8, 0], [1e8, 0], [1e8, 1]], [0, 1, 1]))
    assert set(far[:-3]) == {False}  # a Gram matrix alone cannot tell these samples apart

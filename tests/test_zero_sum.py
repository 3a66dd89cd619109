"""Zero-sum games, against HiGHS and worked values."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import matvec_games as mg
from matvec_games.methods import LowRankProx
from tests.referee import Box

METHODS = ["auto", "low-rank-prox", "read-out", "regret-matching", "restarted-pdhg", "mirror-prox"]
RNG = np.random.default_rng(0)
TABLE = RNG.uniform(-1, 1, (30, 40))
LARGE = np.tanh(
    RNG.standard_normal((150, 3)) @ RNG.standard_normal((3, 170)) + RNG.standard_normal(170)
)


def value_of(A):
    n, d = A.shape
    bounds = [(0, None)] * d + [(None, None)]
    cost, sums = np.eye(d + 1)[d], [np.r_[np.ones(d), 0]]
    return linprog(cost, np.c_[A, -np.ones(n)], np.zeros(n), sums, [1], bounds).fun


def assert_proved(A, result):
    rounding = 1e-15 * np.abs(A).max()  # of this check; the bounds allow for far more
    assert min(result.x.min(), result.y.min()) >= 0
    assert [result.x.sum(), result.y.sum()] == pytest.approx([1, 1], abs=1e-14)
    for widening in (result.upper - (A @ result.x).max(), (result.y @ A).min() - result.lower):
        assert -rounding <= widening <= 10 * max(A.shape) ** 0.5 * rounding


@pytest.mark.parametrize("method", METHODS)
def test_a_worked_value(method):
    result = mg.solve_zero_sum([[3, -1], [-2, 1]], 1e-4, method=method)
    assert result.lower - 1e-15 <= 1 / 7 <= result.upper + 1e-15
    assert result.x == pytest.approx([2 / 7, 5 / 7], abs=1e-4)
    assert result.y == pytest.approx([3 / 7, 4 / 7], abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_random_games_against_highs(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(rng.integers(1, 45, 2))
    A = [A, A.round(), np.sign(A), A * (rng.random(A.shape) < 0.2), A @ A.T * np.sign(A[:, :1])][
        seed % 5
    ]
    for given, method in [
        (A, "auto"),
        (sp.csr_array(A), "auto"),
        (Box(A), "auto"),
        (Box(A), "low-rank-prox"),
    ]:
        result = mg.solve_zero_sum(given, 1e-8, method=method)
        assert (result.status, result.gap <= 1e-8) == ("solved", True)
        assert result.upper == pytest.approx(value_of(A), abs=1e-7)
        assert_proved(A, result)


DEGENERATE = {
    "ties": (np.full((4, 5), 2.5), 2.5),
    "zeros": (np.zeros((3, 3)), 0),
    "one row": (np.array([[3.0, -2, 5]]), -2),
    "one column": (np.array([[3.0], [-2], [5]]), 5),
    "saddle": (np.array([[4.0, 2, 3], [1, 0, 9], [2, 1, -4]]), 2),
    "circular": (np.array([[0.0, -1, 1], [1, 0, -1], [-1, 1, 0]]) / 3, 0),
    "dominated": (np.array([[3.0, -1, 9], [-2, 1, 9], [-5, -5, -5]]), 1 / 7),
    "offset": (np.array([[3.0, -1], [-2, 1]]) + 1e6, 1e6 + 1 / 7),
    "tiny": (np.array([[3.0, -1], [-2, 1]]) * 1e-12, 1e-12 / 7),
    "large offset": (LARGE + 1e6, 1e6 + value_of(LARGE)),
    "large tiny": (LARGE * 1e-12, 1e-12 * value_of(LARGE)),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize(
    ("wrap", "method"), [(np.asarray, "auto"), (Box, "auto"), (Box, "low-rank-prox")]
)
def test_degenerate_games(name, wrap, method):
    A, value = DEGENERATE[name]
    result = mg.solve_zero_sum(wrap(A), method=method)
    assert result.status == "solved"
    assert [result.lower, result.upper] == pytest.approx(
        [value] * 2, abs=1e-6 * np.ptp(A) + 1e-14 * abs(value)
    )
    assert_proved(A, result)


def test_copies_share_their_weight():
    rows, columns = RNG.integers(30, size=200), RNG.integers(40, size=300)
    result = mg.solve_zero_sum(TABLE[np.ix_(rows, columns)])
    assert result.upper == pytest.approx(value_of(TABLE[np.ix_(rows, columns)]), abs=3e-6)
    for weights, originals in ((result.y, rows), (result.x, columns)):
        assert all(np.ptp(weights[originals == original]) == 0 for original in set(originals))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [2, 3, 7, 25])
def test_a_budget_is_kept_and_the_count_is_exact(method, budget):
    box = Box(TABLE)
    result = mg.solve_zero_sum(box, method=method, max_matvecs=budget)
    assert result.counts.matvecs == box.count <= budget
    assert_proved(TABLE, result)


@pytest.mark.parametrize("method", ["subspace", "ball-fmm", "coordinate", "smoothing"])
def test_other_methods_refuse_before_any_product(method):
    with pytest.raises(ValueError, match="zero-sum"):
        mg.solve_zero_sum(box := Box(TABLE), method=method)
    assert box.count == 0


def test_the_rivals_meet_their_bounds():
    def history(method):
        entries = mg.solve_zero_sum(TABLE, 1e-12, method=method, max_matvecs=2000).history
        return [(entry.gap, entry.matvecs) for entry in entries if entry.matvecs > 20]

    spread, (n, d) = np.ptp(TABLE), TABLE.shape
    assert all(
        gap <= spread * np.log(n * d) / (2 * (k // 4 - 1)) for gap, k in history("mirror-prox")
    )
    assert all(
        gap <= spread * (n**0.5 + d**0.5) / (k / 2) ** 0.5 for gap, k in history("regret-matching")
    )
    assert all(gap <= 4 * np.linalg.norm(TABLE, 2) / k for gap, k in history("restarted-pdhg"))


def test_a_symmetric_game_is_asked_on_one_side():
    A = LARGE[:, :150] - LARGE[:, :150].T
    result = mg.solve_zero_sum(box := Box(A))
    assert (result.status, box.adjoint) == ("solved", 2)
    assert_proved(A, result)


def test_a_game_that_only_seems_symmetric():
    A = RNG.standard_normal((40, 40))
    A -= A.mean(axis=0) + A.mean(axis=1)[:, None] - A.mean()
    A += np.subtract.outer(*[RNG.standard_normal(40) / 9] * 2)
    result = mg.solve_zero_sum(Box(A), 1e-7, method="low-rank-prox")
    assert (result.status, result.upper) == ("solved", pytest.approx(value_of(A), abs=2e-7))


def test_a_small_model_blocks_noise_and_a_warm_start():
    whole = mg.solve_zero_sum(Box(LARGE), method="low-rank-prox")
    assert mg.solve_zero_sum(Box(LARGE), method=LowRankProx(rank=24)).status == "solved"
    blocks = mg.as_oracle((LARGE.__matmul__, LARGE.T.__matmul__), shape=LARGE.shape, block=8)
    assert mg.solve_zero_sum(blocks, method="low-rank-prox").counts.rounds < whole.counts.rounds
    assert mg.solve_zero_sum(Box(LARGE), 1e-5, warm_start=whole).counts.matvecs <= 3
    coarse = LARGE.astype(np.float16).astype(float)
    noisy = mg.solve_zero_sum(mg.as_oracle(Box(coarse), noise=1e-2), 0.05)
    assert (noisy.status, noisy.lower <= value_of(LARGE) <= noisy.upper) == ("solved", True)


def test_a_checkpoint_and_a_race(tmp_path):
    first = mg.solve_zero_sum(Box(LARGE), max_matvecs=15, checkpoint=tmp_path / "run")
    resumed = mg.solve_zero_sum(Box(LARGE), checkpoint=tmp_path / "run")
    assert (first.status, resumed.status) == ("matvec_limit", "solved")
    assert resumed.counts.replayed >= 10
    race = mg.race(Box(LARGE), eps=1e-3, zero_sum=True)
    assert min(race.rows, key=lambda row: row["matvecs"])["method"] == "low-rank-prox"


def test_low_rank_prox_is_deterministic():
    first, second = (
        mg.solve_zero_sum(Box(LARGE), 1e-6, method="low-rank-prox", seed=s) for s in (1, 2)
    )
    np.testing.assert_array_equal(first.x, second.x)

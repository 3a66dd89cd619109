"""Each method against the rate of its source, on games whose margin shrinks with eps."""

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.methods import BallStochastic
from tests.referee import ALL_METHODS, Box, assert_proved, digits_game

GAME = mg.instances.staircase(24, copies=2, stored=True)
LOG_N = np.log(48)


def history(method, products):
    options = {"method": method, "row_norm": 1, "max_matvecs": products}
    return [entry for entry in mg.solve(Box(GAME.A), 1e-9, **options).history if entry.matvecs > 20]


@pytest.mark.parametrize("method", ["mirror-prox", "dual-extrapolation"])
def test_extragradient_methods_meet_their_bound(method):
    entries = history(method, 4000)
    assert max(entry.gap * (entry.matvecs // 4 - 1) for entry in entries) <= np.sqrt(2 * LOG_N)


def test_mirror_descent_meets_its_bound():
    entries = history("mirror-descent", 10_000)
    assert max(entry.gap * np.sqrt(entry.matvecs / 2) for entry in entries) <= np.sqrt(2 * LOG_N)


def test_dual_momentum_meets_its_bound():
    for entry in history("dual-momentum", 8000):
        t = entry.matvecs // 2 - 1
        bound = 4 * (1 + LOG_N) * (1 + 2 * np.log(t + 1)) / (-GAME.value * (t + 1) ** 2)
        assert entry.upper - GAME.value <= bound
        assert entry.lower**2 - GAME.value**2 <= 8 * LOG_N / t**2
    assert bound < -GAME.value / 2


def test_fista_meets_its_bound_and_then_converges_linearly():
    spectral = np.linalg.norm(GAME.A.toarray(), 2) ** 2
    entries = history("restarted-fista", 4000)
    for entry in entries:
        assert entry.lower**2 - GAME.value**2 <= 8 * spectral / (entry.matvecs / 3) ** 2
    assert entries[-1].gap <= 1e-9


@pytest.mark.parametrize("eps", [1e-2, 1e-3])
def test_smoothing_meets_its_bound(eps):
    result = mg.solve(Box(GAME.A), eps, method="smoothing", row_norm=1)
    assert result.counts.matvecs <= 2 * 4 * np.sqrt(LOG_N / 2) / eps


def fitted_exponent(method, counter, sizes, rows=64, spare_columns=64):
    points = []
    for steps in sizes:
        game = mg.instances.staircase(
            steps, copies=rows // steps, d=spare_columns + steps, stored=True
        )
        result = mg.solve(game.A, -game.value / 4, method=method)
        assert result.status == "solved"
        points.append((-1 / game.value, getattr(result.counts, counter)))
    return np.polyfit(*np.log(points).T, 1)[0]


def has_the_papers_rate(method):
    """The slack is for logarithms, and is a third of the way to the next rate in Table 1.

    The games are large enough that no sketch is the identity.
    """
    return 0.5 < fitted_exponent(method, "matvecs", (8, 16, 32, 64), 256, 256) < 2 / 3 + 0.11


@pytest.mark.parametrize(
    "method",
    ["ball-fmm", mg.BallAcceleration(sketch="full"), "ball-svrg", "low-rank-prox"],
)
def test_fitted_exponents(method):
    assert has_the_papers_rate(method)


def test_that_check_fails_for_mirror_prox():
    assert not has_the_papers_rate("mirror-prox")


@pytest.mark.parametrize(
    ("method", "counter", "exponent"),
    [
        (BallStochastic(samples=4), "matvecs", 2 / 3),
        (BallStochastic(samples=4), "row_reads", 2),
        ("variance-reduced", "row_reads", 1),
    ],
)
def test_the_sampling_rivals_exponents(method, counter, exponent):
    assert fitted_exponent(method, counter, (8, 12, 16, 24, 32)) == pytest.approx(
        exponent, abs=0.11 if counter == "matvecs" else 0.25
    )


@pytest.mark.parametrize("eps", [0.1, 0.03, 0.01, 0.003])
def test_the_sublinear_perceptron_takes_ln_n_over_eps_squared_steps(eps):
    A = mg.instances.planted_margin(100, 30, 2 * eps).A
    steps = mg.solve(A, eps, method="sublinear-perceptron").counts.row_reads
    assert 1 <= steps * eps**2 / np.log(100) <= 20


@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method_certifies_real_data(method):
    A = digits_game()
    result = mg.solve(A, 0.03, method=method)
    assert result.status == "solved"
    assert_proved(A, result)

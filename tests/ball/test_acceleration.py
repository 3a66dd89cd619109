import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

import matvec_games as mg
from matvec_games.ball import BallNewton, BallParameters, SampleReuse, accelerate
from matvec_games.ball.frugal import PlainCG
from matvec_games.game import Softmax
from matvec_games.oracles import MeteredOracle
from tests.referee import Box, digits_game, separable

A = separable(40, 8)


class DenseHessian:
    def __init__(self, centre):
        self.H = np.array([centre.hessian(v) for v in np.eye(centre.x.size)])

    def solve(self, b, shift, tolerance):
        return np.linalg.solve(self.H + shift * np.eye(b.size), b)


def least(temperature, centre, radius, weight):
    """SciPy's minimum of the regularised softmax on both balls."""

    def objective(x):
        return temperature * logsumexp(A @ x / temperature) + weight * np.sum((x - centre) ** 2) / 2

    balls = {"type": "ineq", "fun": lambda x: [1 - x @ x, radius**2 - np.sum((x - centre) ** 2)]}
    return minimize(objective, centre, constraints=balls, tol=1e-14).fun


def test_the_radius_and_floor_are_the_papers():
    parameters = BallParameters.for_accuracy(0.008, 4.0)
    assert parameters == pytest.approx((0.001, 0.001, 0.008 * 1e4))
    assert parameters.effective_dimension == pytest.approx(12.5)


@pytest.mark.parametrize("length", [0, 0.99, 1])
@pytest.mark.parametrize("weight", [0.5, 50])
def test_the_ball_oracle_finds_the_minimum(length, weight):
    centre = -length * A.mean(axis=0) / np.linalg.norm(A.mean(axis=0))
    point, _ = BallNewton(DenseHessian, 0.03, 1e-4)(Softmax(Box(A), 0.03).at(centre), weight)
    reached = point.value + weight * np.sum((point.x - centre) ** 2) / 2
    assert reached == pytest.approx(least(0.03, centre, 0.03, weight), abs=1e-6)
    assert np.linalg.norm(point.x - centre) <= 0.03 * (1 + 1e-12)


@pytest.mark.parametrize("solver", [DenseHessian, PlainCG])
@pytest.mark.parametrize("accuracy", [0.01, 0.9])
def test_acceleration_keeps_its_promise_at_every_step(solver, accuracy):
    parameters = BallParameters.for_accuracy(0.02, np.log(40))
    h = Softmax(Box(A), parameters.temperature)
    oracle = BallNewton(solver, parameters.radius, accuracy)
    best, total = least(parameters.temperature, np.zeros(8), 2, 0), 0
    for step in itertools.islice(accelerate(h, oracle, parameters, h.at(np.zeros(8))), 150):
        total += step.weight
        assert h.at(step.x).value - best <= 1 / (2 * total)
        assert np.linalg.norm(step.point.x - step.centre.x) <= parameters.radius * (1 + 1e-9)
    assert 1 / (2 * total) < 0.02


def test_an_exact_oracle_earns_twice_the_weights_and_the_bound_is_then_tight():
    """For a linear h the regularisation stays at its floor, where the usual weights are t^2 / 4."""
    h, parameters = Softmax(Box(np.array([[0.01, 0.0]])), 1.0), BallParameters(1.0, 1.0, 100.0)
    steps = list(
        itertools.islice(accelerate(h, BallNewton(PlainCG, 1.0), parameters, h.at(np.zeros(2))), 99)
    )
    total = sum(step.weight for step in steps)
    assert 100 * total == pytest.approx(99**2 / 2, rel=0.1)
    # The bound against u = -total * gradient, where it is tightest.
    assert steps[-1].scores[0] == pytest.approx(-total * 0.01**2 / 2, rel=0.02)
    assert steps[-1].scores[0] <= -total * 0.01**2 / 2


@pytest.mark.parametrize("core", ["fmm", "svrg"])
def test_the_whole_chain_solves_in_the_hessian_and_pays_for_t_once(core):
    box = Box(separable(200, 120))
    meter = MeteredOracle(box)
    solver_at = SampleReuse(meter, 40, np.random.default_rng(0), core=core, ledger=meter.ledger)
    for x in np.eye(3, 120) / 5:
        centre = Softmax(meter, 0.01, ledger=meter.ledger).at(x)
        b = np.linspace(-1, 1, 120)
        exact = DenseHessian(centre).solve(b, 10, 0)
        np.testing.assert_allclose(solver_at(centre).solve(b, 10, 1e-8), exact, atol=1e-8)
    sketching = meter.counts.stages["sketching"]
    assert (sketching.matvecs, sketching.rounds, meter.counts.matvecs) == (40, 1, box.count)


def run(steps=32, **settings):
    game = mg.instances.staircase(steps, d=512, copies=8)
    result = mg.solve(game.A, -game.value / 4, method=mg.BallAcceleration(**settings), row_norm=1)
    assert result.status == "solved"
    assert result.lower <= game.value <= result.upper
    return result


@pytest.mark.parametrize("core", ["fmm", "svrg"])
def test_reuse_saves_three_times_the_products(core):
    reused, fresh = run(core=core).counts, run(core=core, reuse_sketch=False).counts
    assert reused.events["sketches T"] == 1
    assert fresh.events["sketches T"] == fresh.events["ball-oracle calls"]
    assert fresh.matvecs >= 3 * reused.matvecs
    assert reused.matvecs >= reused.events["linear solves"] >= reused.events["ball-oracle calls"]
    assert {"sketching", "gradients", "outer", "inner", "core", "certificate"} <= set(reused.stages)


def test_a_sketch_that_stops_working_is_drawn_again():
    events = run(sketch_factor=0.01, iteration="richardson", accuracy=0.1).counts.events
    assert events["sketch redraws"] > 0
    assert events["sketches T"] > 1


def test_noise_changes_the_path_and_not_the_proof():
    assert not np.array_equal(run(16, noise=1e-9).x, run(16).x)


def test_a_users_linear_solver_replaces_the_sketches():
    result = mg.solve(Box(A), 1e-2, method=mg.BallAcceleration(linear_solver=DenseHessian))
    assert result.status == "solved"
    assert result.counts.events["linear solves"] > 0
    assert "sketching" not in result.counts.stages


def test_the_report_says_when_t_is_the_identity():
    result = mg.solve(Box(A), 1e-2, method=mg.BallAcceleration())
    assert result.counts.stages["sketching"].matvecs == 8
    assert "T is the identity" in str(result)
    assert "identity" not in str(run(16))


def test_the_leading_terms_and_their_report():
    assert mg.leading_terms(10, 20, 70, 1e-3) == pytest.approx((100, 1e4 + 1e8, 100))
    assert mg.leading_terms(10, 20, 70, 1e-3, "svrg") == pytest.approx((100, 1e4 + 1e6, 1e4))
    result = mg.solve(A, 1e-3, method="ball-fmm")
    lines = result.report(stages=True, theory=True).splitlines()
    assert lines[-6].startswith("  Theorem 1.2, at eps = 0.001") and "leading term" in lines[-5]
    assert lines[-4].split()[2:] == ["100", f"{result.counts.matvecs / 100:.3g}", "eps^(-2/3)"]
    assert "constants and logarithms are left out" in lines[-1]


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("ball-fmm", "ball-fmm (adaptive sketch)"),
        (mg.BallAcceleration("fmm"), "ball-fmm (full sketch)"),
        (mg.BallAcceleration("svrg", sketch="none"), "ball-svrg (no sketch)"),
    ],
)
def test_the_report_names_the_sketch_and_programs_still_get_the_plain_name(method, words):
    result = pickle.loads(pickle.dumps(mg.solve(A, 1e-2, method=method)))
    assert words in str(result)
    assert result.method == words.split()[0]


@pytest.mark.parametrize(
    "setting",
    [{"core": "x"}, {"iteration": 1}, {"sketch_factor": 0}, {"noise": -1}, {"accuracy": 1}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        mg.BallAcceleration(**setting)


def test_the_sketch_is_drawn_only_where_it_pays():
    full, plain, adaptive = (run(sketch=sketch).counts for sketch in ("full", "none", "adaptive"))
    assert adaptive.stages["sketching"].matvecs == 0
    assert adaptive.matvecs < plain.matvecs < full.matvecs
    M = np.random.default_rng(0).standard_normal((200, 400)) / np.arange(1, 401)
    M /= np.linalg.norm(M, axis=1, keepdims=True)
    stiff = mg.solve(Box(M), 3e-4, method="ball-fmm", row_norm=1).counts
    assert stiff.stages["sketching"].matvecs > 0


@pytest.mark.parametrize("method", ["ball-fmm", "ball-svrg"])
def test_rtol_costs_at_most_twice_the_same_gap_as_eps(method):
    game = digits_game(1, 8)
    relative = mg.solve(Box(game), rtol=0.02, method=method)
    absolute = mg.solve(Box(game), -0.02 * relative.lower, method=method)
    assert relative.status == absolute.status == "solved"
    assert relative.counts.matvecs <= 2 * absolute.counts.matvecs


def test_under_rtol_the_sketch_grows_in_small_blocks():
    """Drawn at once for the final accuracy, T would take all 1,500 products and more."""
    A = mg.instances.planted_margin(60, 4000, 0.05).A
    result = mg.solve(Box(A), rtol=1e-4, method=mg.BallAcceleration(), row_norm=1, max_matvecs=1500)
    assert 0 < result.counts.stages["sketching"].matvecs < 300
    assert result.gap < 1e-3

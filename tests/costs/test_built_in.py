"""The costs in `mg.costs`, and their conjugates."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import matvec_games as mg
from matvec_games.costs import (
    L1,
    Ball,
    Box,
    Composed,
    Conjugate,
    GroupL1,
    Hinge,
    Huber,
    Linear,
    Logistic,
    Max,
    Poisson,
    Simplex,
    SquaredHinge,
    Squares,
    Stack,
    TotalVariation,
)
from matvec_games.rounding import Error, length_above
from tests import referee
from tests.costs import conic_forms as forms
from tests.exact import elastic_net, exact, length, with_truth

N, INF = 6, np.inf
CENTRE = np.array([0.3, -1.1, 0, 2.7, -0.6, 1e-20])
WEIGHT = np.array([0.7, 0, 1.3, 3, 0.1, 1])
LOW, HIGH = np.array([-INF, -1, 0, 0.4, -INF, 1]), np.array([INF, 0.3, INF, 0.4, -0.9, INF])
SIGNS, LABELS = np.array([1.0, -1, -1, 1, 1, -1]), np.array([5, 2, 5, 7, 2, 5])
ONES, ZEROS = np.ones(N), np.zeros(N)

CASES = {  # the cost and its exact formulas; and its conic form
    "ball": (with_truth("Ball"), forms.ellipsoid(ONES, ZEROS)),
    "moved ball": (with_truth("Ball", 0.7, CENTRE), forms.ellipsoid(0.7 * ONES, CENTRE)),
    "simplex": (with_truth("Simplex"), forms.polytope(ONES[None], np.ones(1))),
    "max": (with_truth("Max"), forms.largest(N)),
    "box": (with_truth("Box", LOW, HIGH), forms.box(LOW, HIGH)),
    "far box": (with_truth("Box", 1, 2.3), forms.box(ONES, 2.3 * ONES)),
    "ridge": (with_truth("Squares", ZEROS, 0.3 * ONES), forms.squares(ZEROS, 0.3)),
    "squares": (with_truth("Squares", CENTRE, WEIGHT), forms.squares(CENTRE, WEIGHT)),
    "l1": (with_truth("L1", 0.3), forms.l1(0.3 * ONES, ZEROS, -INF * ONES, INF * ONES)),
    "bounded l1": (
        with_truth("L1", WEIGHT, CENTRE, low=LOW, high=HIGH),
        forms.l1(WEIGHT, CENTRE, LOW, HIGH),
    ),
    "groups": (with_truth("GroupL1", LABELS, 0.7), forms.groups(LABELS, 0.7)),
    "weighted groups": (
        with_truth("GroupL1", LABELS, WEIGHT[:3]),
        forms.groups(LABELS, WEIGHT[:3]),
    ),
    "huber": (with_truth("Huber", CENTRE, WEIGHT), forms.huber(CENTRE, WEIGHT)),
    "hinge": (with_truth("Hinge", SIGNS, WEIGHT), forms.hinge(SIGNS, WEIGHT, 1)),
    "squared hinge": (with_truth("SquaredHinge", SIGNS, WEIGHT), forms.hinge(SIGNS, WEIGHT, 2)),
    "poisson": (with_truth("Poisson", WEIGHT + 1, CENTRE**2), forms.poisson(WEIGHT + 1, CENTRE**2)),
    "elastic net": (
        elastic_net(WEIGHT[::-1], CENTRE, WEIGHT * (LOW > -INF), 0.3 * SIGNS, LOW, HIGH),
        None,
    ),
    "logistic": (with_truth("Logistic", SIGNS, WEIGHT), None),
}
COSTS = {name: truth[0] for name, (truth, _) in CASES.items()}
COSTS["stack"] = Stack([(2, Ball(0.5)), (2, Conjugate(L1(0.4))), (2, GroupL1([0, 0]))])
each_side = pytest.mark.parametrize("is_dual", [False, True])


def side_of(name, is_dual):
    return Conjugate(COSTS[name]) if is_dual else COSTS[name]


@each_side
@pytest.mark.parametrize("name", COSTS)
def test_it_is_a_cost_that_takes_lists_and_can_be_pickled(name, is_dual):
    cost, v = side_of(name, is_dual), np.arange(N) - 2.0
    mg.check_cost(cost, N)
    p, copy = cost.prox(v, 0.7), pickle.loads(pickle.dumps(cost))
    assert np.array_equal(v, np.arange(N) - 2) and not np.shares_memory(p, v)
    assert np.array_equal(copy.prox(v.reshape(2, 3).tolist(), 0.7), p)
    assert copy.value(p.tolist()) == cost.value(p) < INF
    assert copy.conjugate(v.tolist()) == cost.conjugate(v) and repr(copy) == repr(cost)


@pytest.mark.parametrize("name", [name for name, (_, form) in CASES.items() if form])
def test_the_prox_is_clarabels(name):
    rng, cost = np.random.default_rng(0), COSTS[name]
    for step in (0.1, 1.0, 7.0):
        v = 2 * rng.standard_normal(N)
        least, z = forms.least(np.eye(N), CASES[name][1], forms.squares(v, 1 / step))
        p = cost.prox(v, step)
        assert p == pytest.approx(z, abs=1e-4)
        assert cost.value(p) + (p - v) @ (p - v) / (2 * step) == pytest.approx(least, abs=1e-7)
        assert Conjugate(cost).prox(v / step, 1 / step) == pytest.approx((v - p) / step, abs=1e-12)


def test_the_logistic_prox_is_scikit_learns():
    model = LogisticRegression(C=3, fit_intercept=False, tol=1e-12).fit(np.eye(N), SIGNS, WEIGHT)
    assert COSTS["logistic"].prox(ZEROS, 3) == pytest.approx(model.coef_[0], abs=1e-6)


@each_side
@pytest.mark.parametrize("name", COSTS)
def test_the_derivatives_are_those_of_differences(name, is_dual):
    rng, cost = np.random.default_rng(1), side_of(name, is_dual).sized(N)
    for scale, step in ((0.2, 0.1), (1, 0.6), (3, 2.0)):
        v, M = scale * rng.standard_normal(N), rng.standard_normal((4, N))
        J = np.array([cost.prox(v + e, step) - cost.prox(v - e, step) for e in 1e-6 * np.eye(N)])
        J, jacobian = J / 2e-6, cost.jacobian(v, step)
        entries, moving = jacobian.moving()
        assert jacobian.times(M) == pytest.approx(M @ J, abs=1e-6)
        for root in (jacobian.root(M), moving.root(M[:, entries])):
            assert root @ root.T == pytest.approx(M @ J @ M.T, abs=1e-5)
        if cost.is_smooth:
            p = cost.prox(v, step)
            assert cost.gradient(p) == pytest.approx((v - p) / step, abs=1e-9)


@each_side
@pytest.mark.parametrize("name", CASES)
def test_bound_and_reach_are_true_in_exact_arithmetic(name, is_dual):
    rng, cost = np.random.default_rng(2), side_of(name, is_dual).sized(N)
    truth = CASES[name][0][1 + is_dual]
    if cost.is_mixture:  # only a point within its slip adds up to 1
        z = cost.feasible(rng.random(N))
        assert (abs(exact(z) / sum(exact(z)) - exact(z)) <= cost.infeasibility(z)).all()
        assert np.isnan(cost.feasible_scale(2 * z, Error())) and cost.bound(z, Error(1e-20)) == INF
        return
    for trial in range(40):
        z = rng.standard_normal(N) * 10.0 ** rng.integers(-2, 3) * (trial > 0)
        z = cost.feasible(cost.prox(z, 10.0 ** rng.integers(-2, 2))) if trial % 2 else z
        each, more = rng.choice([0, 0, 1e-17, 1e-9, 1e-2], 2)
        error = Error(each * rng.random(N), more)
        if np.isnan(t := cost.feasible_scale(z, error)):
            assert cost.bound(z, error) == INF
            continue
        z, error = t * z, error.scaled(t)
        bound, worst = cost.bound(z, error), -INF
        uphill = np.copysign(1, z - cost.prox(z + 1e-6 * z, 1e-6))
        for signs in (uphill, np.sign(z), ONES, -ONES):
            for direction in (exact(signs + ONES / 7), exact(signs * np.eye(N)[trial % N] + 1e-9)):
                move = (
                    direction * Fraction(error.length) / (length(direction) + Fraction(1, 10**50))
                )
                worst = max(worst, truth(exact(z) + exact(signs * error.each) + move))
        assert worst <= bound < INF
        is_steep = name == "poisson" and t != 1  # it is then a rounding away from its barrier
        assert (
            each or more or is_steep or bound - worst <= 1e-12 * (1 + abs(worst) + np.abs(z).sum())
        )


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_length_neither_underflows_nor_overflows(scale):
    z = scale * CENTRE
    assert length(exact(z)) <= length_above(z) <= length(exact(z)) * (1 + 1e-14)


def test_a_stack_is_scaled_only_if_every_block_allows_it():
    stack = Stack([(1, Box(-1, 1)), (1, Box(3, 5))])
    assert np.isnan(stack.feasible_scale(np.array([2.0, 4.0]), Error()))
    assert stack.feasible_scale(np.array([2.0, 8.0]), Error()) == pytest.approx(0.5)


@pytest.mark.parametrize("name", COSTS)
def test_a_multiple_is_a_cost_with_the_same_prox_at_a_longer_step(name):
    cost, v = COSTS[name], np.arange(N) - 2.3
    mg.check_cost(multiple := np.float64(2.5) * cost, N)
    assert multiple.prox(v, 0.4) == pytest.approx(p := cost.prox(v, 1.0), abs=1e-12)
    assert multiple.value(p) == pytest.approx(2.5 * cost.value(p))


def test_groups_may_be_given_by_their_indices():
    result = mg.minimize(np.eye(4), Squares([3, 4, 0, 0]), GroupL1.from_indices([[0, 1], [2, 3]]))
    assert result.upper == pytest.approx(4.5, rel=1e-4)
    ragged = GroupL1.from_indices([[3, 0], range(1, 2), np.array([2])], [1, 10, 100])
    assert ragged.value([3, 1, 2, 4]) == 5 + 10 + 200
    assert GroupL1([[0, 1], [0, 1]]).value([3, 0, 4, 0]) == 5


def test_settings_may_have_any_shape_and_are_copied():
    b, weight = np.asfortranarray(CENTRE.reshape(2, 3)), (WEIGHT + 1).reshape(3, 1, 2)
    A = np.random.default_rng(3).standard_normal((N, N))
    loss, penalty = Squares(b), L1(weight / 9)
    assert np.array_equal(b.ravel(), CENTRE) and b.flags.writeable
    b[:] = 0
    value, _ = forms.least(
        A, forms.squares(CENTRE), forms.l1((WEIGHT + 1) / 9, ZEROS, -INF * ONES, INF * ONES)
    )
    assert mg.minimize(A, loss, penalty, 1e-8).upper == pytest.approx(value, abs=2e-8)


@pytest.mark.parametrize("penalty", [Squares(ZEROS, 0.3 * ONES), Ball(0.4, ZEROS)], ids=repr)
def test_an_array_of_equal_settings_is_as_good_as_a_number(penalty):
    A = np.random.default_rng(4).standard_normal((N, N))
    form = CASES["ridge"][1] if isinstance(penalty, Squares) else forms.ellipsoid(0.4 * ONES, ZEROS)
    result = mg.minimize(A, COSTS["huber"], penalty, 1e-7, max_matvecs=300)
    assert result.status == "solved"
    assert result.upper == pytest.approx(forms.least(A, CASES["huber"][1], form)[0], abs=2e-7)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Squares(np.ones(5)), "centre has 5 entries"),
        (lambda: Squares(0, [1.0]), "weight has 1 entries"),
        (lambda: Ball(1, np.zeros(7)), "centre has 7 entries"),
        (lambda: Conjugate(Box(np.zeros(2), 1)), "low has 2 entries"),
        (lambda: GroupL1([0, 0, 1]), "groups has 3 entries"),
        (lambda: Logistic([1, -1]), "signs has 2 entries"),
        (lambda: Stack([(2, Max()), (3, Simplex())]), "sizes add up to 5"),
        (lambda: Stack([(N, Huber([1, 2]))]), "centre has 2 entries"),
        (lambda: Stack([Ball()]), "pair"),
        (lambda: L1(ONES, np.ones(2)), "weight has 6 entries and centre has 2"),
        (lambda: Squares([np.nan] * N), "centre has NaN"),
        (lambda: Box(np.nan, 1), "low has NaN"),
        (lambda: Huber(INF), "centre has infinity"),
        (lambda: Squares(0, 1j * ONES), "weight is complex"),
        (lambda: Squares([[1, 2], [3]]), "centre must be"),
        (lambda: L1(-WEIGHT), "weight must not be negative"),
        (lambda: GroupL1(LABELS, -1), "weight must not be negative"),
        (lambda: GroupL1(LABELS, ONES), "weight has 6 entries, but there are 3 groups"),
        (lambda: GroupL1([[0, 1, 2], [3, 4, 5]]), "from_indices"),
        (lambda: GroupL1([[0, 1], [2, 3, 4, 5]]), "from_indices"),
        (lambda: GroupL1(np.arange(N).reshape(3, 2)), "from_indices"),
        (lambda: GroupL1.from_indices([[0, 1, 2], [2, 3, 4]]), "exactly once"),
        (lambda: GroupL1.from_indices([[0, 1], [3, 4, 5]]), "exactly once"),
        (lambda: GroupL1.from_indices(LABELS), "list of one or more integers"),
        (lambda: Poisson(SIGNS), "counts must not be negative"),
        (lambda: Poisson(ONES, -1), "background must not be negative"),
        (lambda: Linear([1, 2]), "Linear's .* has 2 entries"),
        (lambda: -2 * L1(), "multiple must not be negative"),
        (lambda: 0 * L1(), "multiple must be positive"),
        (lambda: ONES * L1(), "multiple must be one number"),
        (lambda: L1() + 3, "int has no value"),
        (lambda: Box(0, 1) + Box(2, 3), "empty box"),
        (lambda: Squares(np.ones((N, 3))), "right-hand sides.*remember=True"),
        (lambda: TotalVariation((2, 4)), r"TotalVariation\(\(2, 4\).* takes 8 entries"),
        (lambda: TotalVariation((2, 0)), "shape must be at least 1"),
        (lambda: TotalVariation((2, 3), [1, 2]), "weight has 2 entries"),
        (lambda: Composed(L1(ONES), np.eye(4, N)), "its side of D has length 4"),
        (lambda: Composed(np.eye(N), L1()), "Composed's cost must be a cost"),
        (lambda: Ball(-1), "radius must not be negative"),
        (lambda: Ball(ONES), "radius must be one number"),
        (lambda: SquaredHinge(SIGNS, -1), "C must not be negative"),
        (lambda: Hinge(SIGNS > 0), "signs must each be -1 or"),
        (lambda: Box(HIGH, LOW), "empty box"),
        (lambda: L1(low=INF), "empty box"),
        (lambda: Ball, r"write Ball\(\)"),
        (lambda: np.linalg.norm, "has no value"),
    ],
)
def test_a_bad_setting_is_refused_by_name_before_any_product(make, words):
    box = referee.Box(np.eye(N))
    for costs in (lambda: (make(), Squares()), lambda: (Squares(), make())):
        with pytest.raises((TypeError, ValueError), match=words):
            mg.minimize(box, *costs())
    assert box.count == 0

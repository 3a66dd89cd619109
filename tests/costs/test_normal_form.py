"""Equal problems run alike, however they are written."""

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.costs import L1, Conjugate, Hinge, Huber, Logistic, SquaredHinge, Squares, Stack
from tests.referee import Box

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((80, 120)), RNG.standard_normal(80)
SIGNS = np.sign(B)


def halves(cost):
    return Stack([(30, cost(slice(30))), (50, cost(slice(30, None)))])


@pytest.mark.parametrize("form", [np.asarray, Box])
@pytest.mark.parametrize("loss", [Hinge, SquaredHinge, Logistic])
@pytest.mark.parametrize("factor", [2.0, 2.0**-20])
def test_a_multiple_of_a_soft_margin(form, loss, factor):
    plain = mg.minimize(form(A), loss(SIGNS), Squares())
    cost = loss(SIGNS, factor)
    scaled = mg.minimize(form(A), cost, Squares(weight=factor))
    assert (scaled.status, scaled.method) == ("solved", plain.method)
    assert scaled.counts.matvecs <= 1.1 * plain.counts.matvecs + 2
    assert scaled.upper == pytest.approx(factor * plain.upper, rel=2e-4)
    dual = -cost.conjugate(scaled.y) - np.sum((A.T @ scaled.y) ** 2) / (2 * factor)
    assert scaled.lower == pytest.approx(dual, rel=1e-9)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (lambda rows: Squares(B[rows], 3), L1(2)),
        (lambda rows: Huber(B[rows], 0.5), Squares()),
        (lambda rows: Hinge(SIGNS[rows]), Squares()),
        (lambda rows: SquaredHinge(SIGNS[rows]), Conjugate(Squares())),
    ],
)
def test_a_stack_of_one_kind_of_loss(loss, penalty):
    whole, stacked = (mg.minimize(A, cost, penalty) for cost in (loss(slice(None)), halves(loss)))
    assert (stacked.status, stacked.method) == ("solved", whole.method)
    assert stacked.counts.matvecs == whole.counts.matvecs
    assert stacked.upper == pytest.approx(whole.upper, rel=1e-9)


@pytest.mark.parametrize("loss", [L1(1, SIGNS), Huber(SIGNS), Squares(SIGNS), Hinge(SIGNS, 0)])
def test_a_loss_that_only_resembles_a_hinge(loss):
    result = mg.minimize(A, loss, Squares(weight=50), 1e-3)
    assert result.status == "solved"
    assert result.upper == pytest.approx(loss.value(A @ result.x) + 25 * result.x @ result.x)

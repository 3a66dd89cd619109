import signal
import threading

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.game.unit_game import UnitGame
from matvec_games.linalg.lockstep import Lockstep
from matvec_games.linalg.operators import Recalling
from tests.referee import Box, separable

A = separable(60, 40)


def inside_a_run(body):
    """What `body` returns, given A in lockstep."""
    found = []

    class Method:
        def iterate(self, game):
            try:
                found.append(body(Lockstep(UnitGame(game)), game))
            except BaseException as error:
                found.append(error)
            found.append((game.ledger.stage_name, threading.active_count()))
            return iter(())

    before = threading.active_count()
    mg.solve(mg.as_oracle(Box(A), workers=4), method=Method(), row_norm=1)
    assert found[1] == ("iterations", before)
    return found[0]


def power(operator, x, steps):
    for _ in range(steps):
        x = operator.rmatvec(operator.matvec(x))
    return x


def test_nested_branches_share_their_rounds_and_keep_their_stages():
    starts = np.random.default_rng(0).standard_normal((3, 40))
    starts[2] = starts[1] + 1e-9 * starts[2]

    def body(lockstep, game):
        recalling = Recalling(lockstep, game.ledger)

        def staged():
            with game.ledger.stage("mine"):
                return power(recalling, starts[0], 3)

        pair = [lambda x=x: power(recalling, x, 2) for x in starts[1:]]
        first, others = lockstep.together(staged, lambda: lockstep.together(*pair))
        recalled = recalling.matvec(starts[0] - starts[1])
        return [first, *others], recalled, game.oracle.counts.stages["mine"]

    answers, recalled, counts = inside_a_run(body)
    for answer, start, steps in zip(answers, starts, (3, 2, 2), strict=True):
        np.testing.assert_allclose(answer, power(Box(A), start, steps), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(recalled, A @ (starts[0] - starts[1]), atol=1e-13)
    assert (counts.matvecs, counts.rounds) == (14, 6)


@pytest.mark.parametrize("error", [LookupError, KeyboardInterrupt])
def test_an_error_or_ctrl_c_ends_every_branch(error):
    def body(lockstep, game):
        def endless():
            with game.ledger.stage("mine"):
                while True:
                    lockstep.matvec(game.rng.standard_normal(40))

        def failing():
            lockstep.rmatvec(np.ones(60))
            if error is KeyboardInterrupt:
                signal.raise_signal(signal.SIGINT)
                endless()
            raise error

        return lockstep.together(endless, lambda: lockstep.together(endless, failing))

    assert isinstance(inside_a_run(body), error)


@pytest.mark.parametrize("core", ["fmm", "svrg"])
def test_with_workers_a_sketch_is_one_round_and_independent_solves_share_theirs(core):
    X = np.random.default_rng(0).standard_normal((80, 150)) / np.arange(1, 151)

    def counts(**workers):
        box, method = Box(X), mg.BallAcceleration(core)
        fit = mg.max_margin(
            mg.as_oracle(box, **workers), X[:, 1] > 0, eps=0.01, method=method, fit_intercept=True
        )
        assert fit.result.status == "solved"
        return fit.result.counts

    alone, together = counts(workers=1), counts(workers=150)
    assert together.stages["sketching"].rounds == 1 < together.stages["sketching"].matvecs
    for stage in ("gradients", "outer", "inner"):
        assert together.stages[stage].rounds < 0.75 * alone.stages[stage].rounds
    assert together == counts(workers=150)

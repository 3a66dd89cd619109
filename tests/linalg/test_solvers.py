import numpy as np
import pytest
import scipy.sparse as sp

from matvec_games.ledger import Ledger
from matvec_games.linalg import (
    DenseCore,
    FlexibleCG,
    NotConverging,
    PrecondRichardson,
    RankOneSolve,
    SketchAndSolve,
    SVRGCore,
    TransposeSolve,
    sketch_twice,
    sketched,
    sparse_embedding,
)
from matvec_games.linalg.operators import Recalling
from tests.referee import Box

RNG = np.random.default_rng(0)
B = RNG.standard_normal((150, 90)) * 0.8 ** np.arange(90) @ np.linalg.qr(RNG.random((90, 90)))[0]
B /= np.linalg.norm(B)
G, RHS, SHIFT = B.T @ B, RNG.standard_normal(90), 0.1
tolerances = pytest.mark.parametrize("tolerance", [0.3, 1e-3, 1e-8])
both_loops = pytest.mark.parametrize("as_proved", [False, True])


def assert_solves(solver, G, tolerance, b=RHS, shift=SHIFT):
    """In the norm of G + shift I."""
    M = G + shift * np.eye(len(G))
    exact = np.linalg.solve(M, b)
    error = solver.solve(b, shift, tolerance) - exact
    assert error @ M @ error <= tolerance**2 * (exact @ M @ exact)


class Sloppy:
    """Misses by all that it is allowed to."""

    def __init__(self, G):
        self.G, self.rng = G, np.random.default_rng(1)

    def solve(self, b, shift, tolerance):
        M = self.G + shift * np.eye(len(self.G))
        x = np.linalg.solve(M, b)
        error = x / np.linalg.norm(x) + self.rng.standard_normal(b.size) / np.sqrt(b.size)
        return x + min(tolerance, 0.9) * error * np.sqrt(x @ M @ x / (error @ M @ error))


@tolerances
def test_the_dense_core_also_as_the_shift_moves(tolerance):
    core = DenseCore(B)
    for shift in (0.1, 0.11, 0.1001, 3.0):
        assert_solves(core, G, tolerance, shift=shift)


@tolerances
@both_loops
def test_the_svrg_core(tolerance, as_proved):
    C = np.vstack([B, np.zeros(90)])
    assert_solves(SVRGCore(C, np.random.default_rng(0), as_proved=as_proved), G, tolerance)


def test_a_long_svrg_epoch_pauses_instead_of_filling_memory():
    def pause():
        raise TimeoutError

    core = SVRGCore(B, np.random.default_rng(0), pause=pause)
    with pytest.raises(TimeoutError):
        core.solve(RHS, 1e-14, 0.1)
    assert core.ledger.events["SVRG samples"] < 1e6


@tolerances
@both_loops
def test_richardson(tolerance, as_proved):
    solver = PrecondRichardson(G.dot, Sloppy(1.9 * G), as_proved=as_proved)
    assert_solves(solver, G, tolerance)
    steps, proved = solver.ledger.events["linear solve iterations"], 8 * np.log(4 / tolerance)
    assert steps == np.ceil(proved) if as_proved else steps < proved


@tolerances
def test_flexible_cg(tolerance):
    assert_solves(FlexibleCG(G.dot, Sloppy(5 * G), preconditioner_tolerance=0.3), G, tolerance)


def test_richardson_with_a_misfit_preconditioner_says_so():
    with pytest.raises(NotConverging):
        PrecondRichardson(G.dot, Sloppy(0 * G)).solve(RHS, 1e-3, 1e-6)


@tolerances
@both_loops
@pytest.mark.parametrize("shift", [1e-3, 0.1, 30])
def test_rank_one(tolerance, as_proved, shift):
    u = B.T @ np.linalg.svd(B)[0][:, 0]  # G - u u^T is only just semidefinite
    solver = RankOneSolve(u, Sloppy(G), as_proved=as_proved)
    for b in (RHS, -2 * u, RHS + 50 * u):
        assert_solves(solver, G - np.outer(u, u), tolerance, b, shift)


@tolerances
@pytest.mark.parametrize("shift", [1e-3, 0.1, 30])
def test_transpose(tolerance, shift):
    F = B[:20]
    solver = TransposeSolve(Box(F), Sloppy(F @ F.T), np.linalg.norm(F, 2) ** 2)
    for b in (RHS, F[0]):
        assert_solves(solver, F.T @ F, tolerance, b, shift)


def sketches(size=60):
    rng = np.random.default_rng(2)
    S, T = sparse_embedding(size, 150, rng), sparse_embedding(size, 90, rng).T
    return S, S @ B @ T


@tolerances
@pytest.mark.parametrize("iteration", ["cg", "richardson"])
@pytest.mark.parametrize("core", [DenseCore, lambda C: SVRGCore(C, np.random.default_rng(0))])
def test_sketch_and_solve(tolerance, iteration, core):
    assert_solves(SketchAndSolve(Box(B), *sketches(), core=core, iteration=iteration), G, tolerance)


def test_the_proofs_loop_lengths_work_and_cost_far_more():
    measured, proved = Box(B), Box(B)
    assert_solves(SketchAndSolve(measured, *sketches()), G, 1e-2)
    assert_solves(SketchAndSolve(proved, *sketches(), as_proved=True), G, 1e-2)
    assert proved.count > 100 * measured.count


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_sketching_twice_equals_the_dense_product(store):
    S, scale, AT = sketches()[0], np.linspace(0, 1, 150), B[:, :7] * (B[:, :7] > 0)
    np.testing.assert_allclose(
        sketch_twice(S, scale, store(AT), Ledger()), S.toarray() @ np.diag(scale) @ AT, atol=1e-15
    )


def test_a_sparse_sketch_is_billed_for_each_term_and_does_not_depend_on_threads(monkeypatch):
    S, scale, AT, ledger = sketches()[0], np.linspace(1, 2, 150), B * (B > 0.01), Ledger()
    alone = sketch_twice(S, scale, sp.csr_array(AT), ledger)
    assert ledger.total.work == S.nnz + ((S.toarray() != 0) @ (1 * (AT != 0))).sum()
    monkeypatch.setattr(sketched, "threads_for", lambda _: 7)
    assert np.array_equal(sketch_twice(S, scale, sp.csr_array(AT), ledger), alone)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_combinations_of_recent_queries_cost_no_product(unit):
    box, rng = Box(B), np.random.default_rng(3)
    recalling, queries = Recalling(box, Ledger()), unit * rng.standard_normal((5, 90))
    queries[1] = queries[0] + 1e-8 * queries[1]
    for query in [*queries, *rng.standard_normal((20, 5)) @ queries, np.zeros(90)]:
        np.testing.assert_allclose(recalling.matvec(query), B @ query, atol=1e-13 * unit)
    assert box.count == 5


def test_the_regularised_embedding_property_over_many_seeds():
    k, shifted = round(1 / SHIFT), SHIFT * np.eye(90)

    def factor(size, seed):
        F = sparse_embedding(size, 150, np.random.default_rng(seed)) @ B
        ratios = np.linalg.eigvals(np.linalg.solve(G + shifted, F.T @ F + shifted)).real
        return np.exp(np.abs(np.log(ratios)).max())

    worst = [max(factor(multiple * k, seed) for seed in range(100)) for multiple in (1, 3, 8)]
    assert worst[0] > worst[1] > worst[2]
    assert worst[1] < 3
    assert worst[2] < 2


def test_an_embedding_has_unit_columns_and_is_the_identity_where_it_would_not_shrink():
    S = sparse_embedding(10, 50, np.random.default_rng(0)).toarray()
    assert set(np.count_nonzero(S, axis=0)) == {4}
    assert set(S.ravel()) == {-0.5, 0, 0.5}
    assert np.array_equal(sparse_embedding(9, 7, RNG).toarray(), np.eye(7))

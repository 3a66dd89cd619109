"""Black boxes as people have them: raw, batched, inexact, complex, or two functions."""

import numpy as np
import pylops
import pytest
import scipy
from scipy.sparse.linalg import lsqr

import matvec_games as mg
from matvec_games.methods import Auto
from matvec_games.oracles import to_pylops, to_scipy
from tests.referee import Box, assert_proved, digits_game, separable, value_of

A = digits_game()
VALUE = value_of(A)


def functions(matrix, change=lambda answer, query: answer, **declared):
    products = (lambda x: change(matrix @ x, x), lambda y: change(matrix.T @ y, y))
    return mg.as_oracle(products, shape=matrix.shape, **declared)


@pytest.mark.parametrize("seed", range(24))
def test_auto_never_spends_much_more_than_reading_out(seed):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal(rng.integers(1, [300, 110])[:: rng.choice([1, -1])])
    M *= 10.0 ** (seed % 3 * rng.random(len(M)))[:, None] * 10.0 ** (
        seed % 4 * rng.random(M.shape[1])
    )
    result = mg.solve(box := Box(M))
    assert result.status == "solved"
    assert result.counts.matvecs == box.count <= 1.5 * min(M.shape) + 10
    assert result.upper == pytest.approx(value_of(M), rel=2e-4, abs=1e-7)
    assert_proved(M, result)


def test_a_is_not_read_out_beyond_the_memory_budget():
    assert "read-out" not in mg.solve(Box(A), method=Auto(memory=8 * A.size - 1)).method
    assert mg.solve(Box(A), method="read-out").counts.matvecs <= min(A.shape) + 4


@pytest.mark.parametrize("intercept", [False, True])
def test_unequal_rows_cost_subspace_little(intercept):
    rng = np.random.default_rng(0)
    M, labels = rng.standard_normal((500, 1000)), rng.random(500) < 0.5
    even, uneven = (
        mg.max_margin(Box(M * lengths), labels, fit_intercept=intercept, method="subspace").result
        for lengths in (1, 100 ** rng.random((500, 1)))
    )
    assert uneven.status == "solved"
    assert uneven.counts.matvecs < 3.5 * even.counts.matvecs


class Calls:
    def __init__(self, M):
        self.M, self.widths = M, []

    def oracle(self):
        def counted(answer, query):
            self.widths.append(query[0].size)
            return answer

        return functions(self.M, counted, block=8)


@pytest.mark.parametrize("method", ["auto", "subspace", mg.Subspace(directions=64)])
def test_blocks_save_calls_and_are_counted_exactly(method):
    M = separable(700, 900, shift=0.0)
    result = mg.solve((calls := Calls(M)).oracle(), method=method)
    assert (result.status, max(calls.widths)) == ("solved", 8)
    assert result.counts.matvecs == sum(calls.widths)
    assert len(calls.widths) - 1 <= result.counts.rounds <= len(calls.widths)
    assert method != "auto" or len(calls.widths) < mg.solve(Box(M)).counts.matvecs
    assert_proved(M, result)


@pytest.mark.parametrize("budget", [5, 12, 30, 47])
def test_blocks_keep_a_budget_and_resume(budget, tmp_path):
    first, second, whole = Calls(A), Calls(A), mg.solve(Calls(A).oracle())
    assert_proved(A, mg.solve(first.oracle(), max_matvecs=budget, checkpoint=tmp_path / "run"))
    assert sum(first.widths) <= budget
    resumed = mg.solve(second.oracle(), checkpoint=tmp_path / "run")
    assert (resumed.status, resumed.counts.matvecs) == ("solved", sum(second.widths))
    assert resumed.counts.matvecs + resumed.counts.replayed <= whole.counts.matvecs + 4


def noisy(seed, size):
    rng = np.random.default_rng(seed)

    def change(answer, query):
        is_forward = answer.size == len(A)
        bound = np.linalg.norm(query) if is_forward else np.abs(query).sum() / answer.size**0.5
        return answer + size * bound * rng.uniform(-1, 1, answer.size)

    return change


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("noise", [1e-4, "auto"])
@pytest.mark.parametrize("method", ["auto", "subspace"])
def test_the_true_value_lies_inside_noisy_bounds(seed, noise, method):
    result = mg.solve(functions(A, noisy(seed, 1e-4), noise=noise), 4e-3, seed=seed, method=method)
    assert result.status == "solved"
    assert (
        result.lower
        <= -np.linalg.norm(result.y @ A)
        <= VALUE
        <= (A @ result.x).max()
        <= result.upper
    )


@pytest.mark.parametrize("method", ["auto", "subspace"])
def test_a_tolerance_below_the_noise_stalls_soon(method):
    result = mg.solve(functions(A, noisy(0, 1e-4), noise=1e-4), 1e-7, method=method)
    assert (result.status, "finest gap" in result.message) == ("stalled", True)
    assert result.lower <= VALUE <= result.upper <= result.lower + 1e-3
    assert result.counts.matvecs < 300


@pytest.mark.parametrize("change", [noisy(0, 1e-4), lambda answer, _: answer.astype(np.float16)])
def test_undeclared_noise_is_named(change):
    with pytest.raises(mg.OracleError, match="noise="):
        mg.solve(functions(A, change))


@pytest.mark.parametrize("noise", [None, "auto", 1e-4])
@pytest.mark.parametrize("factor", [0.9, np.arange(64) % 8 != 4])
def test_a_wrong_adjoint_is_not_taken_for_noise(noise, factor):
    products = (lambda x: A @ x, lambda y: factor * (y @ A))
    with pytest.raises(mg.OracleError, match="adjoint does not match"):
        mg.solve(mg.as_oracle(products, shape=A.shape, noise=noise))


def test_a_complex_operator():
    F = pylops.signalprocessing.FFT(8, dtype=complex)
    dense, real = np.fft.fft(np.eye(8), norm="ortho"), mg.real_form(F)
    stacked = np.block([[dense.real, -dense.imag], [dense.imag, dense.real]])
    np.testing.assert_allclose(real.matmat(np.eye(16)), stacked, atol=1e-14)
    assert mg.solve(real).upper == pytest.approx(value_of(stacked), rel=1e-4)
    with pytest.raises((TypeError, mg.OracleError), match="real_form"):
        mg.solve(F)


@pytest.mark.parametrize("export", [to_scipy, to_pylops])
def test_exports_keep_their_libraries_contracts(export):
    M = np.array([[3.0, 0], [0, 4], [1, 2]])
    operator = export(M)
    for query in (
        1j * np.eye(2),
        np.array([1 + 2j, 3]),
        np.ones((2, 1)),
        np.arange(2),
        np.ones((2, 3), "f4"),
    ):
        np.testing.assert_allclose(operator @ query, M @ query)
        np.testing.assert_allclose(operator.H @ (M @ query), M.T @ M @ query)
        np.testing.assert_allclose(operator.T @ (M @ query), M.T @ M @ query)
    assert lsqr(operator, M @ [1, 2j])[0] == pytest.approx([1, 2j])


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="no batches")
@pytest.mark.parametrize("shape", [(3, 3), (4, 3), (3, 1), (1, 3), (1, 1)])
@pytest.mark.parametrize("batch", [(2,), (3,), (4,), (0,), (2, 3), (3, 1, 2)])
def test_scipys_batches_of_rows_and_of_blocks(shape, batch):
    rng = np.random.default_rng(0)
    whole = to_scipy(M := rng.standard_normal(shape))
    for operator, matrix in ((whole, M), (whole.H, M.T), (whole.T, M.T)):
        X, Y = (rng.standard_normal((*batch, size)) for size in matrix.shape[::-1])
        blocks, before = np.stack([X, 2 * X], axis=-1), whole.meter.counts.matvecs
        np.testing.assert_allclose(operator.matvec(X), X @ matrix.T, strict=True)
        assert whole.meter.counts.matvecs - before == np.prod(batch)
        np.testing.assert_allclose(operator.rmatvec(1j * Y), 1j * Y @ matrix, strict=True)
        np.testing.assert_allclose(operator @ blocks, matrix @ blocks, strict=True)


@pytest.mark.parametrize("store", [scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_dask_joins_sparse_arrays_side_by_side(store):
    blocks = pytest.importorskip("dask.array").from_array(A, (200, 30)).map_blocks(store)
    np.testing.assert_allclose(mg.ShardedOracle(blocks).matmat(np.eye(64)), A)


@pytest.mark.parametrize("seed", range(8))
def test_sixteen_bits_never_pass_for_rounding(seed):
    X = np.random.default_rng(seed).standard_normal((120, 10))
    with pytest.raises(mg.OracleError, match="noise="):
        mg.soft_margin(
            functions(X, lambda answer, _: answer.astype(np.float16)), X[:, 0] > X[:, 1] ** 2
        )


def test_the_probe_is_no_row_of_a_matrix_drawn_from_the_same_seed():
    M, queries = np.random.default_rng(0).standard_normal((40, 200)), []
    mg.solve(functions(M, lambda answer, query: queries.append(query.copy()) or answer), seed=0)
    probe = next(query for query in queries if query.size == 200)
    assert np.abs(M @ probe / np.linalg.norm(M, axis=1)).max() < 0.5 * np.linalg.norm(probe)


HALF = pylops.signalprocessing.FFT(16, real=True)
KEEP = pylops.Restriction(16, np.arange(0, 16, 2))


@pytest.mark.filterwarnings("ignore:Casting complex values")
@pytest.mark.parametrize("operator", [KEEP @ HALF.H, (KEEP @ HALF.H).H, HALF.H, HALF])
def test_an_operator_between_real_and_complex_vectors(operator):
    real, d = mg.real_form(operator), operator.shape[1]
    mg.check_oracle(real)
    answer = operator.matvec(x := np.arange(1.0, d + 1))
    np.testing.assert_allclose(real.matvec(np.r_[x, 0 * x]), np.r_[answer.real, answer.imag])


def test_a_real_part_of_a_complex_operator_is_named():
    is_silent = pylops.__version__.startswith("2.4.")  # it drops imaginary parts without an error
    with pytest.raises(mg.OracleError, match="adjoint" if is_silent else "dtype=complex"):
        mg.solve(mg.real_form(KEEP @ pylops.signalprocessing.FFT(16)))


Z = np.random.default_rng(0).standard_normal((6, 4, 2)) @ [1, 1j]
STACKED = np.block([[Z.real, -Z.imag], [Z.imag, Z.real]])


def test_real_form_takes_blocks_and_a_template():
    seen = set()

    def times(M):
        return lambda z: seen.add((z.ndim, z.dtype.name)) or M @ z

    pair, like = (times(Z), times(Z.conj().T)), np.zeros(1, np.complex64)
    for operator, options in (
        (pair, {"shape": Z.shape, "like": like}),
        (pylops.MatrixMult(Z, dtype=complex), {}),
    ):
        real = mg.real_form(operator, block=4, **options)
        np.testing.assert_allclose(real.matmat(np.eye(8)), STACKED, atol=1e-6)
        np.testing.assert_allclose(real.rmatmat(np.eye(12)), STACKED.T, atol=1e-6)
    assert seen == {(2, "complex64")}
    with pytest.raises(TypeError, match="like must be a complex"):
        mg.real_form(pair, shape=Z.shape, like=like.real)
    with pytest.raises(TypeError, match="needs block products"):
        mg.real_form(Box(Z), block=4)


class Linop:
    """SigPy's interface."""

    def __init__(self, M, oshape, ishape):
        self._M, self.oshape, self.ishape = M, oshape, ishape

    def __call__(self, x):
        assert list(x.shape) == self.ishape
        return (self._M @ x.ravel()).reshape(self.oshape)

    H = property(lambda self: Linop(self._M.conj().T, self.ishape, self.oshape))


def test_sigpys_operators():
    for wrap, M, expected in ((mg.real_form, Z, STACKED), (mg.as_oracle, Z.real, Z.real)):
        mg.check_oracle(oracle := wrap(Linop(M, [3, 2], [2, 2])))
        np.testing.assert_allclose(oracle.matmat(np.eye(oracle.shape[1])), expected)


def test_an_unmatched_pair_is_told_of_noise_and_is_solved_with_it():
    other = A + 1e-4 * np.random.default_rng(0).standard_normal(A.shape)
    pair, error = (A.__matmul__, other.T.__matmul__), np.linalg.norm(other - A, axis=1).max()
    with pytest.raises(mg.OracleError, match=r"adjoint does not match.*projector.*noise="):
        mg.solve(mg.as_oracle(pair, shape=A.shape))
    result = mg.solve(mg.as_oracle(pair, shape=A.shape, noise=error), rtol=0.1)
    assert result.status == "solved" and result.lower <= VALUE <= result.upper

"""The ledger beside a count of the arithmetic that really runs, made outside the package.

With numba off, every vector is swapped for an array that tallies each operation done on it.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.referee import ROOT, separable


class Counted(np.ndarray):
    """One unit for each multiply-add, and for each other operation on an entry."""

    work = 0

    def __array_ufunc__(self, ufunc, method, *inputs, out=None, **options):
        plain = [np.asarray(part) if isinstance(part, Counted) else part for part in inputs]
        if out is not None:
            options["out"] = tuple(np.asarray(part) for part in out)
        result = getattr(ufunc, method)(*plain, **options)
        if ufunc is np.matmul:
            is_gram = np.ndim(result) == 2 and np.shares_memory(*plain)  # numpy forms one triangle
            entries = len(result) * (len(result) + 1) // 2 if is_gram else np.size(result)
            Counted.work += entries * plain[0].shape[-1]
        elif method != "__call__":
            Counted.work += np.size(plain[0])
        elif not (ufunc is np.add and any(getattr(part, "is_product", False) for part in inputs)):
            Counted.work += np.size(result) * (ufunc not in (np.absolute, np.isfinite))
        result = out[0] if out else result.view(Counted) if np.ndim(result) else result
        if isinstance(result, Counted):
            result.is_product = ufunc is np.multiply
        return result

    def argmax(self):
        Counted.work += self.size
        return np.asarray(self).argmax()


def count(core, sketch):
    import matvec_games as mg
    from matvec_games import _compiled, ledger
    from matvec_games.game import Game
    from matvec_games.linalg import cores, embedding

    def tallied(function, cost):
        def call(*arguments):
            before, plain = (
                Counted.work,
                [np.asarray(a) if isinstance(a, Counted) else a for a in arguments],
            )
            result = function(*plain)
            Counted.work = before + cost(*arguments)
            return result

        return call

    def counted(product):
        def call(*arguments, **options):
            array = np.asarray(product(*arguments, **options))
            return array.view(Counted) if array.dtype == float else array

        return call

    A = separable(300, 200, shift=0.1)
    ledger.dot = _compiled.dot = tallied(np.dot, lambda a, b: a.size)
    cores.cholesky_solve = tallied(cores.cholesky_solve, lambda L, b: b.size * (b.size + 1))
    cores._steps = tallied(cores._steps, lambda C, _, samples, *rest: 5 * C.shape[1] * samples.size)
    embedding._entries = tallied(embedding._entries, lambda uniforms, _: 2 * uniforms.size)
    np.einsum = tallied(np.einsum, lambda _, a, b: a.size)
    ledger.Ledger.apply = counted(ledger.Ledger.apply)
    np.linalg.cholesky = tallied(np.linalg.cholesky, lambda H: len(H) ** 3 / 6)
    np.linalg.eigh = tallied(np.linalg.eigh, lambda H: 4.5 * len(H) ** 3)
    for name in ("matvec", "rmatvec", "matmat"):
        setattr(Game, name, counted(getattr(Game, name)))
    for name in ("empty", "zeros", "vstack", "ascontiguousarray"):
        setattr(np, name, counted(getattr(np, name)))
    from scipy.sparse._base import _spbase

    times = _spbase.__matmul__
    _spbase.__matmul__ = counted(tallied(times, lambda S, v: S.nnz * (v.size // len(v))))
    product = type("Free", (), {})
    product.shape = A.shape
    product.matvec = staticmethod(tallied(A.dot, lambda x: 0))
    product.rmatvec = staticmethod(tallied(A.T.dot, lambda y: 0))
    # The meter's own checks of each answer are not part of any method.
    meter = mg.oracles.MeteredOracle
    meter._product = tallied(meter._product, lambda *_: 0)
    method = mg.BallAcceleration(core, sketch=sketch)
    counts = mg.solve(product(), 0.02, method=method, row_norm=1).counts
    return (counts.work - counts.matvecs * sum(A.shape)) / Counted.work


@pytest.mark.parametrize(
    ("core", "sketch"), [("fmm", "full"), ("svrg", "full"), ("fmm", "none"), ("fmm", "adaptive")]
)
def test_the_ledger_bills_the_arithmetic_that_runs(core, sketch):
    code = (
        f"from tests.test_ledger_against_a_count import count; print(count({core!r}, {sketch!r}))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.05)

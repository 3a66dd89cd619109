"""Oracles as SciPy and PyLops operators that still count, through `.H` and blocks too."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .meter import MeteredOracle


def _times(meter: MeteredOracle, adjoint: bool, given: Any) -> Array:
    """A vector or a block of any kind that the libraries allow. A complex one costs twice."""
    given = given if sp.issparse(given) else np.asarray(given)
    if given.dtype.kind == "c":
        return _times(meter, adjoint, given.real) + 1j * _times(meter, adjoint, given.imag)
    if given.ndim == 1:
        vector = given.toarray() if sp.issparse(given) else given
        return meter.rmatvec(vector) if adjoint else meter.matvec(vector)
    if given.ndim > 2:  # a stack of blocks
        return _times_rows(meter, adjoint, given.swapaxes(-1, -2)).swapaxes(-1, -2)
    if not given.shape[1]:
        return np.zeros((meter.shape[adjoint], 0))
    answer = meter.rmatmat(given) if adjoint else meter.matmat(given)
    return np.asarray(answer.toarray() if sp.issparse(answer) else answer)


def _times_rows(meter: MeteredOracle, adjoint: bool, given: Any) -> Array:
    """SciPy's matvec: one vector, flat or as a column, or from 1.18 any batch of rows."""
    given, length = np.asarray(given), meter.shape[not adjoint]
    if given.ndim == 1 or given.shape[-1] != length:
        return _times(meter, adjoint, given)
    rows = _times(meter, adjoint, given.reshape(-1, length).T).T
    return rows.reshape(*given.shape[:-1], meter.shape[adjoint])


def _products(A: Any) -> tuple[MeteredOracle, Any, Any]:
    meter = A if isinstance(A, MeteredOracle) else MeteredOracle(A)
    return meter, partial(_times, meter, False), partial(_times, meter, True)


def to_scipy(A: Any) -> Any:
    """A `scipy.sparse.linalg.LinearOperator` whose `meter.counts` sees every product."""
    from scipy.sparse.linalg import LinearOperator

    meter, forward, adjoint = _products(A)
    matvec, rmatvec = partial(_times_rows, meter, False), partial(_times_rows, meter, True)
    operator = LinearOperator(
        meter.shape, matvec, rmatvec, matmat=forward, rmatmat=adjoint, dtype=np.float64
    )
    operator.meter = meter
    return operator


def to_pylops(A: Any) -> Any:
    """A `pylops.LinearOperator` whose `meter.counts` sees every product."""
    import pylops

    meter, forward, adjoint = _products(A)

    class CountedOperator(pylops.LinearOperator):
        _matvec, _rmatvec = staticmethod(forward), staticmethod(adjoint)

        def _matmat(self, X: Any, **_: Any) -> Any:  # some releases pass a pool of workers
            return forward(X)

        def _rmatmat(self, Y: Any, **_: Any) -> Any:
            return adjoint(Y)

        def __reduce__(self) -> tuple[Any, ...]:
            return to_pylops, (meter,)

    operator = CountedOperator(dtype=np.float64, shape=meter.shape)
    operator.meter = meter
    return operator

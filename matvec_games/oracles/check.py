"""The checks that a solve makes along the way, on their own, for someone writing an oracle."""

from typing import Any

import numpy as np

from .._compiled import norm
from .._types import Array, Vector
from .adapt import as_oracle
from .audit import Audit
from .base import Oracle
from .meter import MeteredOracle
from .protocol import OracleError
from .views import RowView

_FLOAT32_ROUNDING = 1e-4


def check_oracle(A: Any, *, seed: int = 0) -> None:
    """Raise an error that says what is wrong with A as an oracle, or return None.

    Tests shapes, real and finite answers, the adjoint and linearity in seven to nine products,
    and each optional capability against those (block products take four more).
    """
    oracle, rng = as_oracle(A), np.random.default_rng(seed)
    (n, d), audit = oracle.shape, Audit(oracle)
    meter = MeteredOracle(oracle, audit=audit)
    X, Y = rng.standard_normal((3, d)), rng.standard_normal((3, n))
    Y[2] = np.abs(Y[2])  # the solvers ask about positive y
    forward = [meter.matvec(x) for x in X]
    audit.set_probe(X[0], forward[0])
    if oracle.traits.noise:
        audit.calibrate(meter.matvec, meter.rmatvec)
    adjoint = [meter.rmatvec(y) for y in Y]
    for x, Ax in zip(X[1:], forward[1:], strict=True):
        audit.set_probe(x, Ax)
        for y, ATy in zip(Y, adjoint, strict=True):
            audit.adjoint(y, ATy)
            meter.settle_doubt()
    # The most that noise can add to the length of an answer to one of these queries.
    slack = audit.noise * max(n**0.5 * norm(X.ravel()), np.abs(Y).sum())
    _require_close(
        oracle.matvec(2 * X[0] - 3 * X[1]),
        2 * forward[0] - 3 * forward[1],
        "matvec is not linear; remove any offset or clipping from it, and declare any noise=",
        _FLOAT32_ROUNDING * (norm(forward[0]) + norm(forward[1])) + 10 * slack,
    )
    _check_capabilities(oracle, X, Y, np.array(forward), np.array(adjoint), 2 * slack)


def _check_capabilities(
    oracle: Oracle, X: Array, Y: Array, AX: Array, ATY: Array, slack: float
) -> None:
    traits = oracle.traits
    if traits.has_blocks:
        _require_close(oracle.matmat(X[:2].T).T, AX[:2], "matmat disagrees with matvec", slack)
        _require_close(oracle.rmatmat(Y[:2].T).T, ATY[:2], "rmatmat disagrees with rmatvec", slack)
    if traits.has_rows:
        _require_close(_times(oracle.row_view(), X[0]), AX[0], "read_rows disagrees with matvec")
    if traits.has_columns:
        lent = _times(oracle.column_view(), Y[0])
        _require_close(lent, ATY[0], "read_columns disagrees with rmatvec")
    least = float((np.abs(AX).max(axis=1) / np.linalg.norm(X, axis=1)).max())
    if traits.is_gram or traits.row_norm is None:
        return
    if least > traits.row_norm * (1 + _FLOAT32_ROUNDING) + slack:
        raise OracleError(
            f"row_norm is {traits.row_norm:g}, but a row has norm at least {least:g}; raise it"
        )


def _times(view: RowView, x: Vector) -> Vector:
    signed = x if view.column_signs is None else view.column_signs * x
    return view.row_signs * as_oracle(view.matrix).matvec(signed)


def _require_close(got: Array, expected: Array, complaint: str, slack: float = 0.0) -> None:
    if np.linalg.norm(got - expected) > _FLOAT32_ROUNDING * np.linalg.norm(expected) + slack:
        raise OracleError(complaint)

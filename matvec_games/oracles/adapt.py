"""Turns whatever the user has into an oracle."""

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Literal

from .._types import Array, Vector
from .._validation import require_choice, require_integer, require_positive
from .base import Oracle
from .black_box import BlackBoxOracle, Functions, SigPyOperator, stored_oracle
from .executor import OnExecutor
from .memory import Memory
from .traits import Noise
from .views import RowView


def as_oracle(
    A: Any,
    *,
    cost: float | Literal["measure"] | None = None,
    row_norm: float | None = None,
    shape: tuple[int, int] | None = None,
    block: int | None = None,
    noise: Noise | None = None,
    like: Any = None,
    remember: bool | str | os.PathLike[str] = False,
    workers: int | None = None,
    executor: Any = None,
) -> Oracle:
    """Wrap a matrix or an operator, and declare what is known about it.

    No product is made, and A is never changed.

    Args:
        A: An array, a sparse matrix, a frame, a PyTorch or JAX tensor, a SciPy, PyLops or SigPy
            operator, any `MatvecOracle`, or a pair of functions `(matvec, rmatvec)`.
        cost: The multiply-adds of one product, or its nanoseconds; `auto` then saves seconds.
            "measure" takes it from the times of a run's first products.
        row_norm: A bound on the rows' norms.
        shape: The shape (n, d), for a pair of functions.
        block: A call with up to this many vectors costs about as much as a call with one, so
            `auto` minimises calls. A pair of functions is then also given matrices, whose columns
            are the vectors.
        noise: A promise that each entry of `matvec(x)` is within `noise * |x|_2` of the truth, and
            that `rmatvec(y)` is within `noise * |y|_1` of it in length. The bounds are widened to
            hold for the true A. "auto" measures it, with seven products.
        like: For a pair of functions on tensors: a tensor whose dtype and device they expect.
        remember: Keep the products for later solves, whatever their labels, costs or tolerances.
            A path keeps them in that file, for other processes too.
        workers: So many calls may be in flight together, on either side, and `auto` minimises the
            rounds of them. They run in threads, so A must be safe in those.
        executor: A `concurrent.futures.Executor` or a Dask client, to run the calls instead. It
            needs `workers`, and is left open. Each of its processes gets A once in a solve.
    """
    if not isinstance(remember, bool | str | os.PathLike | None) or remember == "":
        raise TypeError(f"remember must be True, False or a path, not {remember!r}")
    if measures_cost := isinstance(cost, str):
        require_choice("cost", cost, ["measure"])
        cost = None
    require_positive("cost", cost)
    require_positive("row_norm", row_norm)
    require_integer("block", block, 1)
    require_integer("workers", workers, 1)
    if executor is not None and workers is None:
        raise TypeError("executor needs workers=, the number of calls that it can run at once")
    if isinstance(noise, str):
        require_choice("noise", noise, ["auto"])
    else:
        require_positive("noise", noise, or_zero=True)
    oracle: Oracle
    A = SigPyOperator.adapted(A)
    if isinstance(A, tuple | list) and any(map(callable, A[:2])):
        oracle = BlackBoxOracle(Functions(A, shape, like, (block or 1) > 1))
    elif like is not None:
        raise TypeError("like is only for a pair of functions, (matvec, rmatvec)")
    elif isinstance(A, Oracle):
        oracle = A
    elif hasattr(A, "matvec"):
        oracle = BlackBoxOracle(A)
    elif type(A).__module__.startswith("dask."):
        raise TypeError("A is a Dask collection; wrap it as matvec_games.ShardedOracle(A)")
    else:
        oracle = stored_oracle(A)
    if shape is not None and tuple(shape) != oracle.shape:
        raise ValueError(f"shape is {shape}, but A has shape {oracle.shape}")
    declared: dict[str, Any] = {
        name: value if isinstance(value, str) else kind(value)
        for name, kind, value in (
            ("cost", float, cost),
            ("row_norm", float, row_norm),
            ("workers", int, workers),
            ("noise", float, noise),
        )
        if value is not None
    }
    if (measures_cost or cost) and not (measures_cost and oracle.traits.is_trusted):
        declared |= {"measures_cost": measures_cost, "cost": declared.get("cost")}
    if block or workers:
        width = (block or oracle.traits.per_call) * (workers or oracle.traits.workers or 1)
        declared["block"] = int(width)
    if noise:  # methods on rows would take them for the truth
        declared |= {"is_trusted": False, "has_rows": False, "has_columns": False}
    oracle = oracle.declaring(**declared) if declared else oracle
    oracle = oracle if executor is None else OnExecutor(oracle, executor)
    if not remember or (remember is True and oracle.remembered):
        return oracle
    return oracle.remembering(Memory(oracle.shape, None if remember is True else remember))


class SignedOracle(Oracle):
    """diag(signs) @ X, with every capability of X and no copy of it."""

    def __init__(self, inner: Oracle, signs: Vector) -> None:
        self._inner, self._signs, self.traits = inner, signs, inner.traits
        self.adjoint_advice, self.remembered = inner.adjoint_advice, inner.remembered
        earlier = inner.remembered_signs
        self.remembered_signs = signs if earlier is None else signs * earlier
        if inner.traits.gram_signs is not None:
            self.traits = replace(inner.traits, gram_signs=signs * inner.traits.gram_signs)

    def in_use(self) -> AbstractContextManager[object]:
        return self._inner.in_use()

    def matvec(self, x: Vector) -> Vector:
        return self._signs * self._inner.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._inner.rmatvec(self._signs * y)

    def matmat(self, X: Array) -> Array:
        return self._signs[:, None] * self._inner.matmat(X)

    def rmatmat(self, Y: Array) -> Array:
        return self._inner.rmatmat(self._signs[:, None] * Y)

    def entries(self) -> Any:
        return self._inner.entries()

    def row_view(self) -> RowView:
        view = self._inner.row_view()
        return replace(view, row_signs=view.row_signs * self._signs)

    def column_view(self) -> RowView:
        view = self._inner.column_view()
        signs = self._signs if view.column_signs is None else view.column_signs * self._signs
        return replace(view, column_signs=signs)

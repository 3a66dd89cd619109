"""What an oracle must offer, what it may offer, and the error for one that misbehaves."""

from typing import Any, Protocol, runtime_checkable

from .._types import Array, Matrix, Vector


@runtime_checkable
class MatvecOracle(Protocol):
    """An n x d matrix A, seen through its two products. No base class is needed."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: Vector, /) -> Array:
        """Return A @ x for a flat x of length d."""

    def rmatvec(self, y: Vector, /) -> Array:
        """Return A.T @ y for a flat y of length n."""


@runtime_checkable
class BlockProducts(Protocol):
    """Several products in one round."""

    def matmat(self, X: Array, /) -> Array:
        """Return A @ X for X of shape (d, k)."""

    def rmatmat(self, Y: Array, /) -> Array:
        """Return A.T @ Y for Y of shape (n, k)."""


@runtime_checkable
class RowAccess(Protocol):
    def read_rows(self) -> Matrix:
        """Lend A as an array or a CSR matrix, only to be read. `auto` then treats it as stored."""


@runtime_checkable
class ColumnAccess(Protocol):
    def read_columns(self) -> Matrix:
        """Lend A.T likewise, which `sublinear-perceptron` and `variance-reduced` need."""


@runtime_checkable
class KnownRowNorm(Protocol):
    @property
    def row_norm(self) -> float | None:
        """A bound on the Euclidean norm of every row."""


@runtime_checkable
class DeclaredCost(Protocol):
    @property
    def cost(self) -> float | None:
        """The multiply-adds of one product."""


class OracleError(RuntimeError):
    """The oracle raised, or gave an answer that no real matrix would give.

    `result` is the best pair found before a fault in mid-run; its bounds were not recomputed.
    It is None outside a solve, and where the fault voids the earlier answers too.
    """

    result: Any = None


class InconsistentOracleError(OracleError):
    """The oracle's answers contradict each other, so none of them proves anything."""

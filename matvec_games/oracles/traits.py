"""What an oracle says about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .._types import Array, Vector

Noise = float | Literal["auto"]


class Precise(NamedTuple):
    """A slower product with a Gram matrix, and its own `entry_error`."""

    times: Callable[[Vector], Vector]
    error: float


@dataclass(frozen=True, eq=False)
class Traits:
    """Everything that a method or the driver may know about an oracle without a product.

    Attributes:
        shape: The rows and columns of A.
        cost: The multiply-adds of one product, if known.
        measures_cost: Whether a run is to set `cost` from the times of its first products.
        row_norm: A bound on the rows' norms, if known.
        row_norms: Each row's norm, if known.
        block: How many vectors one round takes in about the time of one, over all its calls.
        noise: The bound on a product's error, as `as_oracle` defines it.
        is_trusted: Whether both products are this package's own, and so need no adjoint test.
        is_remote: Whether a product waits for other processes, and so is dearer than its cost says.
        has_blocks: Whether a block of vectors is one call.
        has_rows: Whether single rows can be read.
        has_columns: Whether single columns can be read.
        has_entries: Whether this is a kernel matrix whose entries can be read.
        entry_error: For a kernel matrix: how far a computed product may be from the true one, in
            entry i and as a share of sum_j sqrt(K_ii K_jj) |q_j|.
        precise: For a Gram matrix whose entries are known: its product in more digits.
        diagonal_blocks: Set if a kernel matrix is several equally large ones along a diagonal, each
            a game that is proved by itself. Row k holds block k's samples among the `entries`.
        gram_signs: Set if only K = X X^T is known, for A = diag(gram_signs) X. A vector x is then
            held as coefficients q, with x = X^T q, and so is A^T y.
        is_real_form: Whether it stands for a complex operator of half the shape.
        workers: How many calls may be in flight together, on either side, if that is declared.
    """

    shape: tuple[int, int]
    cost: float | None = None
    row_norm: float | None = None
    row_norms: Vector | None = None
    block: int = 1
    noise: Noise = 0.0
    is_trusted: bool = False
    is_remote: bool = False
    has_blocks: bool = False
    has_rows: bool = False
    has_columns: bool = False
    has_entries: bool = False
    gram_signs: Vector | None = None
    entry_error: float | None = None
    precise: Precise | None = None
    diagonal_blocks: Array | None = None
    workers: int | None = None
    measures_cost: bool = False

    @property
    def per_call(self) -> int:
        """The vectors that one call takes in about the time of one."""
        return self.block // (self.workers or 1)

    @property
    def is_concurrent(self) -> bool:
        return (self.workers or 1) > 1

    is_real_form: bool = False

    @property
    def is_gram(self) -> bool:
        return self.gram_signs is not None

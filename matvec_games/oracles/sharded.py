"""A matrix whose row blocks stay on the workers of a Dask cluster."""

import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix, Vector
from .base import Oracle, flat_vector, require_matrix_shape
from .black_box import stored_oracle
from .cluster import Cluster
from .protocol import OracleError
from .traits import Traits


def _dask() -> Any:
    try:
        import dask.array
    except ImportError as error:
        raise ImportError(
            "ShardedOracle needs the dask extra; in a checkout run: pip install '.[dask]'"
        ) from error
    return dask


def _current_client() -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        return None


class _Shard:
    """One block on its worker. Its size tells the scheduler to move vectors, not this."""

    def __init__(self, block: Matrix) -> None:
        self.shape = block.shape
        self.oracle = stored_oracle(block) if block.shape[0] else None  # a mask may leave no row

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + (self.oracle.nbytes if self.oracle else 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shard, (self.oracle.matrix if self.oracle else np.empty(self.shape),)


def _describe(shard: _Shard) -> tuple[Any, ...]:
    if shard.oracle is None:
        return shard.shape, 0, 0.0
    return shard.shape, shard.oracle.traits.cost, shard.oracle.traits.row_norm


def _forward(shard: _Shard, x: Array) -> Array:
    if shard.oracle is None:
        return np.zeros((0, *x.shape[1:]))
    return shard.oracle.matvec(x) if x.ndim == 1 else shard.oracle.matmat(x)


def _adjoint(shard: _Shard, y: Array) -> Array:
    if shard.oracle is None:
        return np.zeros((shard.shape[1], *y.shape[1:]))
    return shard.oracle.rmatvec(y) if y.ndim == 1 else shard.oracle.rmatmat(y)


def _load(path: str) -> Matrix:
    return sp.load_npz(path) if path.endswith(".npz") else np.load(path)


class ShardedOracle(Oracle):
    """The products of a 2-D Dask array, dense or sparse; only vectors travel.

    Blocks are computed once and kept on the workers of `client` (by default the current one), or
    in this process if there is none. When a worker dies the scheduler builds its blocks again,
    and the solve goes on.
    """

    @classmethod
    def _plain_traits(cls, shape: tuple[int, int]) -> Traits:
        return Traits(shape, is_remote=True, has_blocks=True)

    def __init__(self, array: Any, *, client: Any = None) -> None:
        if not isinstance(array, _dask().array.Array):
            raise TypeError(f"ShardedOracle takes a Dask array, not {type(array).__name__}")
        if array.ndim != 2 or 0 in array.shape:
            require_matrix_shape(array.shape)
        if array.numblocks[1] > 1:
            array = array.rechunk({1: -1})
        blocks = zip(array.to_delayed().ravel(), array.chunks[0], strict=True)
        self._place([block for block, rows in blocks if rows != 0], client)

    @classmethod
    def from_files(
        cls,
        paths: Iterable[str | os.PathLike[str]],
        *,
        loader: Callable[[str], Matrix] = _load,
        client: Any = None,
    ) -> Self:
        """Stack one row block from each file, which the workers load themselves.

        The default loader reads `.npy` arrays and SciPy's sparse `.npz`.
        """
        if isinstance(paths, str | os.PathLike):
            raise TypeError("paths must be a list of files, not one path")
        load = _dask().delayed(loader)
        oracle = cls.__new__(cls)
        oracle._place([load(os.fspath(path)) for path in paths], client)
        return oracle

    def _place(self, blocks: list[Any], client: Any) -> None:
        if not blocks:
            raise ValueError("A is empty: there is no block of rows")
        dask = _dask()
        client = client or _current_client()
        if getattr(client, "asynchronous", False):
            raise TypeError(
                "ShardedOracle cannot wait on an asynchronous client; "
                "pass a Client made without asynchronous=True"
            )
        shards = [dask.delayed(_Shard)(block) for block in blocks]
        self._cluster = Cluster(client, shards) if client else None
        self._shards = () if client else dask.compute(*shards, scheduler="threads")
        shapes, costs, norms = zip(*self._each(_describe), strict=True)
        widths = {shape[1] for shape in shapes if shape[0]} or {shapes[0][1]}
        if len(widths) > 1:
            raise ValueError(f"the blocks' shapes must share one width, not {sorted(widths)}")
        ends = np.cumsum([shape[0] for shape in shapes])
        self._cuts, plain = ends[:-1], self._plain_traits(require_matrix_shape((ends[-1], *widths)))
        self.traits = replace(plain, cost=sum(costs), row_norm=max(norms))

    def in_use(self) -> AbstractContextManager[object]:
        return self._cluster.held() if self._cluster else nullcontext()

    def _each(self, task: Callable[..., Any], *arguments: list[Array]) -> list[Any]:
        """One round: the task on every shard at once."""
        if self._cluster:
            return self._cluster.each(task, *arguments)
        dask, calls = _dask(), zip(self._shards, *arguments, strict=True)
        return dask.compute(*(dask.delayed(task)(*call) for call in calls), scheduler="threads")

    def _round(self, task: Callable[..., Any], vectors: list[Array]) -> list[Array]:
        try:
            return self._each(task, vectors)
        except Exception as error:
            raise OracleError(f"the cluster failed: {type(error).__name__}: {error}") from error

    def matvec(self, x: Vector) -> Vector:
        return self.matmat(flat_vector(x, self.shape[1]))

    def rmatvec(self, y: Vector) -> Vector:
        return self.rmatmat(flat_vector(y, self.shape[0]))

    def matmat(self, X: Array) -> Array:
        return np.concatenate(self._round(_forward, [X] * (len(self._cuts) + 1)))

    def rmatmat(self, Y: Array) -> Array:
        parts = np.split(Y, self._cuts)
        answers = zip(self._round(_adjoint, parts), parts, strict=True)
        return np.sum([answer for answer, part in answers if len(part)], axis=0)

"""The checkpoint file: a journal of the oracle's answers, and of the best pair at intervals.

After the header come records, each a kind, a CRC-32 and little-endian float64 numbers:

    I  x, A @ x              recognises the matrix; always first
    F  hash of x, A @ x
    A  hash of y, A.T @ y
    P  upper, lower, x, y    the best pair; with several planes, one record for each in turn

Answers are found by the hash of their query, so a run that strays from the last one gets those
that still fit and pays for the rest.
"""

import errno
import hashlib
import math
import os
import stat
import struct
import sys
import time
import warnings
import zlib
from contextlib import suppress

import numpy as np

from .._types import LinearMap, Vector
from ..game import Candidate
from ..oracles.traits import Noise
from ..rounding import fits_float32

VERSION = 1
_MAGIC = b"\x89matvec-games checkpoint\r\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sIQQ")  # magic, version, n, d
_FRAME = struct.Struct("<cI")  # kind, CRC-32 of the body
_HASH = 16
_SYNC_SECONDS = 1.0
_NOISE_SAFETY, _ROUNDING_16 = 4, 2.0**-7


def _bytes(*vectors: Vector) -> bytes:
    return b"".join(np.asarray(vector, "<f8").tobytes() for vector in vectors)


def _key(query: Vector) -> bytes:
    return hashlib.sha256(_bytes(query)).digest()[:_HASH]


def _numbers(body: bytes) -> Vector:
    return np.frombuffer(body, "<f8").astype(np.float64)


def _lock(descriptor: int) -> None:
    """The system drops the lock when its process dies, so a kill leaves none behind."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _unlock(descriptor: int) -> None:
    """Closing is not enough: a child that the oracle forked would keep the lock."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_UN)


class Checkpoint:
    """A checkpoint file, locked while open. No answer is read or written before `recognise`."""

    def __init__(
        self, path: str | os.PathLike[str], shape: tuple[int, int], planes: int = 1
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self.path, self._shape = os.fspath(path), shape
        self.pair: Candidate | None = None
        n, d = shape
        self._header = _HEADER.pack(_MAGIC, VERSION, n, d)
        self._sizes = {b"I": 8 * (d + n), b"F": _HASH + 8 * n, b"A": _HASH + 8 * d}
        self._sizes[b"P"] = 8 * (2 + d + n)
        self._answers: dict[tuple[bytes, bytes], int] = {}
        self._identity: Vector | None = None
        self._end, self._synced, self._writable = 0, -math.inf, False
        self._descriptor = -1
        self._planes, self._is_recognised = planes, False

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot use {self.path!r} as a checkpoint: {reason}")

    def open(self) -> None:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        try:
            self._descriptor = os.open(self.path, flags, 0o666)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise self._refusal(f"{error.strerror}; choose another path") from error
            self._give_up(error)
            return
        if not stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            raise self._refusal("it is not a regular file; choose another path")
        try:
            _lock(self._descriptor)
        except OSError as error:
            if isinstance(error, BlockingIOError | PermissionError):
                raise self._refusal("it is in use by another solve; wait for that one") from error
            warnings.warn(f"the checkpoint cannot be locked: {error}", RuntimeWarning, 2)
        self._writable = True
        if self._read_header():
            self._read_records()

    def _read(self, offset: int, size: int) -> bytes:
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        parts = []
        while size and (part := os.read(self._descriptor, size)):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def _read_header(self) -> bool:
        """Return False for a file that was cut before its header was whole."""
        header = self._read(0, _HEADER.size)
        if len(header) < _HEADER.size and self._header.startswith(header):
            return False
        if len(header) < _HEADER.size or not header.startswith(_MAGIC):
            raise self._refusal("it is some other file; choose another path")
        _, version, *shape = _HEADER.unpack(header)
        if version != VERSION:
            raise self._refusal(f"it has format {version}, not {VERSION}; upgrade matvec-games")
        if tuple(shape) != self._shape:
            raise self._refusal(f"it belongs to a matrix of shape {tuple(shape)}")
        return True

    def _read_records(self) -> None:
        offset, parts = _HEADER.size, []
        while len(frame := self._read(offset, _FRAME.size)) == _FRAME.size:
            kind, crc = _FRAME.unpack(frame)
            size = self._sizes.get(kind, 0)
            body = self._read(offset + _FRAME.size, size)
            if len(body) < size:
                return
            if not size or zlib.crc32(kind + body) != crc or (kind == b"I") != (self._end == 0):
                if self._identity is None:
                    raise self._refusal("it is damaged; delete it or choose another path")
                return
            if kind == b"I":
                self._identity = _numbers(body)
            elif kind == b"P":
                parts.append(_numbers(body))
                if len(parts) < self._planes:  # a pair that a kill cut short is a torn tail
                    offset += _FRAME.size + size
                    continue
                bounds, x, y = np.split(np.array(parts), [2, 2 + self._shape[1]], axis=1)
                self.pair, parts = Candidate(x.ravel(), bounds[0, 0], y.ravel(), bounds[0, 1]), []
            else:
                self._answers[kind, body[:_HASH]] = offset + _FRAME.size + _HASH
            self._end = offset = offset + _FRAME.size + size

    def recognise(self, matvec: LinearMap, noise: Noise = 0.0) -> None:
        """Spend one product to tie the file to this matrix, or to refuse another's file."""
        d = self._shape[1]
        if self._identity is None:
            x = np.random.default_rng([d, VERSION]).standard_normal(d)
            self._append(b"I", _bytes(x, matvec(x)), self._header)
        else:
            self._require_same(self._identity[:d], self._identity[d:], matvec, noise)
        self._is_recognised = True

    def _require_same(self, x: Vector, stored: Vector, matvec: LinearMap, noise: Noise) -> None:
        answer = matvec(x)
        # Another BLAS or thread count rounds differently; float32 answers end in zero bits.
        coarse = fits_float32(stored)
        allowed = (1e-5 if coarse else 1e-11) * (np.abs(stored) + np.median(np.abs(stored)))
        if noise == "auto":  # not measured yet, so take the error of a second product
            allowed += _NOISE_SAFETY * np.abs(matvec(x) - answer).max() + _ROUNDING_16 * np.abs(
                stored
            )
        else:
            allowed += 2 * noise * np.linalg.norm(x) * self._planes
        if not (np.abs(answer - stored) <= allowed).all():
            raise self._refusal("it belongs to another matrix; choose another path")

    def recall(self, adjoint: bool, query: Vector) -> Vector | None:
        kind = b"A" if adjoint else b"F"
        offset = (
            self._answers.get((kind, _key(query)))
            if self._answers and self._is_recognised
            else None
        )
        return None if offset is None else _numbers(self._read(offset, self._sizes[kind] - _HASH))

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if self._is_recognised:
            self._append(b"A" if adjoint else b"F", _key(query) + _bytes(answer))

    def save_pair(self, pair: Candidate) -> None:
        assert pair.x is not None and pair.y is not None
        if self.pair is None or (pair.upper, pair.lower) != (self.pair.upper, self.pair.lower):
            bounds = np.array([pair.upper, pair.lower])
            for x, y in zip(
                np.split(pair.x, self._planes), np.split(pair.y, self._planes), strict=True
            ):
                self._append(b"P", _bytes(bounds, x, y))
            self.pair = pair

    def _append(self, kind: bytes, body: bytes, prefix: bytes = b"") -> None:
        if not self._writable:
            return
        data = memoryview(prefix + _FRAME.pack(kind, zlib.crc32(kind + body)) + body)
        try:
            if os.lseek(self._descriptor, 0, os.SEEK_END) != self._end:
                os.ftruncate(self._descriptor, self._end)  # drop a torn tail
                os.lseek(self._descriptor, self._end, os.SEEK_SET)
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
            self._end += written
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._writable = False
        warnings.warn(
            f"the checkpoint {self.path!r} cannot be written ({error.strerror}); "
            "the solve goes on without saving more",
            RuntimeWarning,
            stacklevel=2,
        )

    def close(self) -> None:
        if self._descriptor >= 0:
            with suppress(OSError):
                if self._writable:
                    os.fsync(self._descriptor)
            with suppress(OSError):
                _unlock(self._descriptor)
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1

"""A file of records that survives a kill: the framing of checkpoints and of remembered products.

A header of a magic string, a version, n and d is followed by records. Each is a kind, a CRC-32 and
a body whose size the kind fixes. The first is of kind I, and identifies the matrix.
"""

import errno
import itertools
import math
import os
import shutil
import stat
import struct
import sys
import time
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from .._types import Vector

_HEADER = struct.Struct("<IQQ")  # version, n, d
_FRAME = struct.Struct("<cI")  # kind, CRC-32 of the kind and the body
_SYNC_SECONDS = 1.0


def as_bytes(*vectors: Vector) -> bytes:
    return b"".join(np.asarray(vector, "<f8").tobytes() for vector in vectors)


def as_numbers(body: bytes) -> Vector:
    return np.frombuffer(body, "<f8").astype(np.float64)


def _framed(kind: bytes, body: bytes) -> bytes:
    return _FRAME.pack(kind, zlib.crc32(kind + body)) + body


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


class RecordFile:
    """It is locked while open. `end` is where the next record goes; what lies beyond is dropped."""

    def __init__(
        self, path: str, role: str, version: int, shape: tuple[int, int], sizes: dict[bytes, int]
    ) -> None:
        self.path, self._role, self._version, self._shape = path, role, version, shape
        self._magic, self._sizes = b"\x89matvec-games %s\r\n" % role.encode(), sizes
        self._header = self._magic + _HEADER.pack(version, *shape)
        self.end, self._synced, self._descriptor = 0, -math.inf, -1
        self.is_writable = self.is_in_use = False
        self._inherited = 0  # the end of earlier runs' records
        self.notice = ""
        """What the user must be told, if the file was set aside."""

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot use {self.path!r} as a {self._role}: {reason}")

    def open(self, mode: int = 0o666) -> None:
        """A file that another solve is using can only be read. `mode` is for a new one."""
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        try:
            self._descriptor = os.open(self.path, flags, mode)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise self.refusal(f"{error.strerror}; choose another path") from error
            self._give_up(error)
            return
        if not stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            raise self.refusal("it is not a regular file; choose another path")
        try:
            _lock(self._descriptor)
        except (BlockingIOError, PermissionError):
            self.is_in_use = True
        except OSError as error:
            warnings.warn(f"the {self._role} cannot be locked: {error}", RuntimeWarning, 2)
        self.is_writable = not self.is_in_use

    def read(self, offset: int, size: int) -> bytes:
        parts = []
        with suppress(PermissionError):  # on Windows, another solve's lock forbids reading too
            os.lseek(self._descriptor, offset, os.SEEK_SET)
            while size and (part := os.read(self._descriptor, size)):
                parts.append(part)
                size -= len(part)
        return b"".join(parts)

    def records(self) -> Iterator[tuple[bytes, bytes, int]]:
        """Each whole record's kind, body and end."""
        offset = first = len(self._header)
        header = self.read(0, first) if self._descriptor >= 0 else b""
        if len(header) < first and self._header.startswith(header):
            return
        if len(header) < first or not header.startswith(self._magic):
            raise self.refusal("it is some other file; choose another path")
        version, *shape = _HEADER.unpack(header[len(self._magic) :])
        if version != self._version:
            raise self.refusal(
                f"it has format {version}, not {self._version}; upgrade matvec-games"
            )
        if tuple(shape) != self._shape:
            raise self.refusal(f"it belongs to a matrix of shape {tuple(shape)}")
        while len(frame := self.read(offset, _FRAME.size)) == _FRAME.size:
            kind, crc = _FRAME.unpack(frame)
            size = self._sizes.get(kind, 0)
            if len(body := self.read(offset + _FRAME.size, size)) < size:
                return
            if not size or zlib.crc32(kind + body) != crc or (kind == b"I") != (offset == first):
                if offset == first:
                    raise self.refusal("it is damaged; delete it or choose another path")
                return
            offset += _FRAME.size + size
            self._inherited = offset
            yield kind, body, offset

    def _replace(self, source: str, target: str) -> bool:
        """Rename, and open what is then at the path. Windows renames no file that is open."""
        mode = stat.S_IMODE(os.fstat(self._descriptor).st_mode)
        self.close()
        try:
            os.replace(source, target)
        except OSError:
            return False
        finally:
            self.open(mode)
        return True

    def rewrite(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        """Hold only these records. They are written beside the file, so a kill loses nothing."""
        if not self.is_writable:
            return
        real = os.path.realpath(self.path)  # a link stays a link
        new = f"{real}.new"
        with suppress(OSError):
            with open(new, "wb") as file:
                shutil.copymode(real, new)
                file.write(self._header)
                file.writelines(_framed(*record) for record in records)
                file.flush()
                os.fsync(file.fileno())
                end = file.tell()
            if self._replace(new, real):
                self.end, self._inherited = end, end if self._inherited else 0
        with suppress(OSError):
            os.remove(new)

    def start_again(self) -> None:
        """Empty the file. Earlier runs' records move to another, since one bad answer may be the
        only evidence against them.
        """
        if not self.is_writable:
            return
        with suppress(OSError):
            os.ftruncate(self._descriptor, self._inherited)
        if self._inherited:
            real = os.path.realpath(self.path)
            names = (f"{real}.set-aside-{number}" for number in itertools.count(1))
            aside = next(name for name in names if not os.path.lexists(name))
            if self._replace(real, aside):
                self.notice = f"the {self._role}'s earlier products were set aside in {aside!r}"
            else:
                self.notice = (
                    f"the {self._role} {self.path!r} could not be set aside, and is left as it was"
                )
                self.is_writable = False
        self.end = self._inherited = 0

    def append(self, kind: bytes, body: bytes) -> None:
        if not self.is_writable:
            return
        prefix = b"" if self.end else self._header
        data = memoryview(prefix + _framed(kind, body))
        try:
            if os.lseek(self._descriptor, 0, os.SEEK_END) != self.end:
                os.ftruncate(self._descriptor, self.end)  # drop a torn tail
                os.lseek(self._descriptor, self.end, os.SEEK_SET)
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
            self.end += written
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.is_writable = False
        warnings.warn(
            f"the {self._role} {self.path!r} cannot be written ({error.strerror}); "
            "the solve goes on without saving more",
            RuntimeWarning,
            stacklevel=2,
        )

    def close(self) -> None:
        if self._descriptor >= 0:
            with suppress(OSError):
                if self.is_writable:
                    os.fsync(self._descriptor)
            with suppress(OSError):
                _unlock(self._descriptor)
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1

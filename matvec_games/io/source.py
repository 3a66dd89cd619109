"""What every reader shares: opening, decompressing, limits and errors."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._arrays import PIECE

BYTES_PER_DIMENSION = 256
"""A solve holds about this much for each row and each column, whatever the matrix stores."""

_DECOMPRESSORS = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


class FileError(ValueError):
    """A file cannot be used. The message names it, and the line where there is one."""

    def __init__(self, path: str, problem: str, line: int | None = None) -> None:
        super().__init__(f"{path}, line {line}: {problem}" if line else f"{path}: {problem}")


@cache
def memory_bytes() -> int:
    """The machine's memory, or its container's share."""
    total = 1 << 34
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_room(path: str, rows: int, columns: int, line: int | None = None) -> None:
    most = memory_bytes() // BYTES_PER_DIMENSION
    if rows + columns > most:
        raise FileError(
            path,
            f"declares {rows:,} x {columns:,} dimensions, but this machine's memory limits rows "
            f"plus columns to {most:,}; renumber the indices without gaps",
            line,
        )


def read_bytes(path: str) -> bytes:
    """The file's content, decompressed if need be."""
    data = Path(path).read_bytes()
    opener = next((f for mark, f in _DECOMPRESSORS.items() if re.match(mark, data[:10])), None)
    if opener is None:
        return data
    pieces, size = [], 0
    try:
        with opener(io.BytesIO(data)) as stream:  # type: ignore[operator]
            while piece := stream.read1(PIECE):
                pieces.append(piece)
                size += len(piece)
                if size > memory_bytes() // 4:
                    raise FileError(path, "unpacks to more than a quarter of the memory limit")
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        line = 1 + sum(piece.count(b"\n") for piece in pieces)
        raise FileError(path, f"the archive is truncated or damaged ({error})", line) from None
    return b"".join(pieces)

"""Compiled kernels on disk, outside the package.

numba's own cache writes beside the source, where pip leaves it behind; watches only the kernel's
own file; and raises when a file is damaged. This one can only ever cost a recompile.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

_DIGEST_BYTES = hashlib.sha256().digest_size


def _root() -> Path:
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR)
    if named := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


@cache
def _folder() -> Path:
    """Constants and other kernels are compiled into a kernel, so the name covers every file."""
    package = Path(__file__).parent
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    digest.update(Path(__file__).read_bytes())  # raises in a zipped install, which gets no cache
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return _root() / "matvec-games" / digest.hexdigest()[:20]


class KernelCache(caching.NullCache):
    """One file for each signature of a kernel: a checksum, then what numba needs to load it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK))
        return _folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, body = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(body).digest() == checksum:  # damaged machine code would crash
                context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(body))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if compiled.library.has_dynamic_globals:  # addresses that only this process has
                return
            path, body = (
                self._path(signature, compiled.codegen),
                serialize.dumps(compiled._reduce()),
            )
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            partial = path.with_name(f"{secrets.token_hex(8)}.part")
            try:
                partial.write_bytes(hashlib.sha256(body).digest() + body)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

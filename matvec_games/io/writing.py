"""Files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np

from .._types import Vector

PAIR_VERSION = 1


@contextmanager
def atomic_file(path: str) -> Iterator[IO[bytes]]:
    real = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(real), f".{secrets.token_hex(8)}.part")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            os.chmod(temporary, os.stat(real).st_mode)
        os.replace(temporary, real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with suppress(FileNotFoundError):
            os.unlink(temporary)


def save_pair(path: str, x: Vector, y: Vector, lower: float, upper: float) -> None:
    with atomic_file(path) as file:
        bounds = np.float64(lower), np.float64(upper)
        np.savez(file, format_version=PAIR_VERSION, x=x, y=y, lower=bounds[0], upper=bounds[1])

"""The file of finished runs, from which a sweep resumes.

Format 1 is lines of JSON: a header, then for each run a key and its row. The key is a hash of all
that the run depends on, so a changed game, method, option or release is measured again.
"""

import errno
import json
import os
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from .._version import __version__
from ..oracles.base import Oracle
from ..oracles.stored import StoredOracle
from .digest import Opaque, digest
from .tables import Row

_HEADER = {"format": "matvec-games sweep", "version": 1}
_HEADER_LINE = json.dumps(_HEADER).encode()


class Journal:
    """Does nothing without a path, nor for a run without a key."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else os.fspath(path)
        self.rows: dict[str | None, Row] = {}
        self.is_writable = path is not None
        if self.path is None:
            return
        try:
            self._open(self.path)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # a wrong path
                raise
            self._give_up(error)

    def _open(self, path: str) -> None:
        with open(path, "a+b") as file:
            file.seek(0)
            if _HEADER_LINE.startswith(first := file.readline(200)):  # a full disk may have cut it
                file.write(_HEADER_LINE[len(first) :])
            elif _parsed(first) != _HEADER:
                raise ValueError(
                    f"cannot resume from {path!r}: it is no sweep's file of format "
                    f"{_HEADER['version']}; choose another name"
                )
            for entry in map(_parsed, file):
                if isinstance(entry, dict) and isinstance(entry.get("row"), dict):
                    self.rows[str(entry.get("key"))] = entry["row"]

    def add(self, key: str | None, row: Row) -> None:
        if self.path is None or key is None or not self.is_writable:
            return
        try:
            with open(self.path, "a", encoding="utf-8") as file:  # a torn line ends here too
                file.write("\n" + json.dumps({"key": key, "row": row}))
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.is_writable = False
        warnings.warn(
            f"the checkpoint {self.path!r} cannot be written ({error.strerror}); "
            "the sweep goes on without saving more",
            RuntimeWarning,
            stacklevel=2,
        )

    def key_of_settings(self, label: str, *settings: Any) -> str | None:
        """None if any part of them cannot be read, since a change there would go unseen."""
        if self.path is None:
            return None
        try:
            return digest([__version__, label, *settings])
        except Opaque as part:
            warnings.warn(
                f"the runs of {label!r} are not kept in the checkpoint: its method or the options "
                f"hold {part}, where a change could not be seen",
                UserWarning,
                stacklevel=3,
            )
            return None

    def key_of_game(self, oracle: Oracle) -> str | None:
        """By its entries; or else by one random product, to fewer digits than rounding moves."""
        if self.path is None:
            return None
        traits = oracle.traits
        declared = [traits.shape, traits.cost, traits.block, traits.workers, traits.noise]
        declared += [traits.has_blocks, traits.has_rows, traits.has_columns, traits.is_gram]
        declared += [traits.is_remote]
        if isinstance(oracle, StoredOracle):
            A = oracle.matrix
            arrays = [A] if isinstance(A, np.ndarray) else [A.format, A.data, A.indices, A.indptr]
            return digest([declared, traits.row_norm, arrays])
        rng = np.random.default_rng(0)
        with oracle.in_use():
            answer = oracle.matvec(rng.standard_normal(oracle.shape[1]))
        sums = rng.standard_normal((2, answer.size)) @ answer
        return digest([declared, [f"{number:.7e}" for number in (*sums, traits.row_norm or 0)]])


def key_of_run(game: str | None, settings: str | None, eps: float, seed: int) -> str | None:
    return digest([game, settings, eps, seed])[:32] if game and settings else None


def _parsed(line: bytes) -> Any:
    with suppress(ValueError, RecursionError):  # a kill may have cut it short
        return json.loads(line)

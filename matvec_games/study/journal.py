"""The file of finished runs, from which a sweep resumes.

Format 1 is lines of JSON: a header, then for each run a key and its row. The key is a hash of all
that the run depends on, so a changed game, method, option or release is measured again.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._version import __version__
from ..oracles.base import Oracle
from .tables import Row

_HEADER = {"format": "matvec-games sweep", "version": 1}
_DEEPEST = 6  # levels of attributes, which also ends a circle of them


class Journal:
    """Does nothing without a path."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else os.fspath(path)
        self.rows: dict[str, Row] = {}
        if self.path is None:
            return
        with open(self.path, "a+b") as file:
            file.seek(0)
            if not (first := file.readline(200)):
                file.write(json.dumps(_HEADER).encode())
            elif _parsed(first) != _HEADER:
                raise ValueError(
                    f"cannot resume from {self.path!r}: it is no sweep's file of format "
                    f"{_HEADER['version']}; choose another name"
                )
            for entry in map(_parsed, file):
                if isinstance(entry, dict) and isinstance(entry.get("row"), dict):
                    self.rows[str(entry.get("key"))] = entry["row"]

    def add(self, key: str, row: Row) -> None:
        if self.path is not None:
            with open(self.path, "a", encoding="utf-8") as file:  # a torn line ends here too
                file.write("\n" + json.dumps({"key": key, "row": row}))


def _parsed(line: bytes) -> Any:
    with suppress(ValueError, RecursionError):  # a kill may have cut it short
        return json.loads(line)


def fingerprint(oracle: Oracle) -> list[Any]:
    """Recognises a game by one random product, to fewer digits than rounding moves."""
    rng, traits = np.random.default_rng(0), oracle.traits
    with oracle.in_use():
        answer = oracle.matvec(rng.standard_normal(oracle.shape[1]))
    sums = rng.standard_normal((2, answer.size)) @ answer
    declared = [traits.shape, traits.has_rows, traits.cost, traits.block, traits.noise]
    return [*declared, *(f"{number:.7e}" for number in (*sums, traits.row_norm or 0))]


def key_of(*parts: Any) -> str:
    return hashlib.sha256(repr(_described([__version__, *parts], 0)).encode()).hexdigest()[:32]


def _described(value: Any, depth: int) -> Any:
    """The same in every process, where `repr` would hold an address. Code counts by its source."""
    if isinstance(value, str | int | float | np.generic | None):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    code = value if inspect.isroutine(value) or isinstance(value, type) else type(value)
    source = getattr(code, "__qualname__", "")
    with suppress(OSError, TypeError):
        source += inspect.getsource(code)
    if isinstance(value, list | tuple):
        parts: Any = dict(enumerate(value))
    elif isinstance(value, partial):
        parts = {"call": (value.func, value.args, value.keywords)}
    elif inspect.isfunction(value):
        parts = {"": value.__defaults__, **inspect.getclosurevars(value).nonlocals}
    else:
        parts = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
        # What an object has worked out since it was made does not change it.
        cached = {k for k in parts if isinstance(getattr(code, str(k), None), cached_property)}
        parts = {name: part for name, part in parts.items() if name not in cached}
    names = sorted(parts, key=str) if depth < _DEEPEST else []
    return source, [(name, _described(parts[name], depth + 1)) for name in names]

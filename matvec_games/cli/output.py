"""Exit codes, messages, strict JSON, and the check that outputs can be written."""

import json
import math
import os
import sys
from enum import IntEnum
from typing import Any

from ..run.result import Status


class Exit(IntEnum):
    SOLVED = 0
    UNSOLVED = 1
    BAD_INPUT = 2
    BAD_ORACLE = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, status: Status) -> "Exit":
        return cls.SOLVED if status == Status.solved else cls.UNSOLVED


def tell(message: str) -> None:
    """Messages quote people's files, so control characters are shown instead of obeyed."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    print(f"matvec-games: {shown}", file=sys.stderr)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(report: dict[str, Any]) -> None:
    print(json.dumps(_finite(report), indent=2, allow_nan=False))


def require_writable(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Fail before the solve instead of after it, and never write over an input."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        real = os.path.realpath(path)
        if real in taken:
            raise ValueError(f"{path} is already an input or another output; choose another name")
        if os.path.exists(real) and not os.path.isfile(real):
            raise ValueError(f"cannot write {path}: it is not a regular file")
        if not os.access(os.path.dirname(real), os.W_OK | os.X_OK):
            raise ValueError(f"cannot write {path}: its folder is missing or read-only")
        taken.add(real)

"""A run whose vectors the caller sees in another form: complex, or with the labels' signs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._compiled import read_only
from .._types import Array
from ..oracles.conversion import as_numpy
from .result import Result


class Conversion(NamedTuple):
    """Of the vectors on x's side, and of those on y's."""

    of_x: Callable[[Array], Array]
    of_y: Callable[[Array], Array]

    def of_result(self, result: Result) -> Result:
        converted = replace(
            result,
            x=self.of_x(result.x),
            y=self.of_y(result.y),
            scores=None if result.scores is None else self.of_y(result.scores),
            gradient=None if result.gradient is None else self.of_x(result.gradient),
            multipliers=tuple(map(self.of_y, result.multipliers)),
        )
        vars(converted)["_log"] = vars(result).get("_log")
        return converted


def run_converted(
    solve: Callable[..., Result], options: dict[str, Any], inward: Conversion, outward: Conversion
) -> Result:
    """Converts the warm start, what the callback sees, and the result, even on an error."""
    start, callback = options.get("warm_start"), options.get("callback")
    if isinstance(start := getattr(start, "result", start), Result):
        options["warm_start"] = inward.of_result(start)
    elif isinstance(start, tuple | list) and len(start) == 2:
        options["warm_start"] = [
            None if z is None else convert(np.ravel(as_numpy(z)))
            for convert, z in zip(inward, start, strict=True)
        ]
    if callable(callback):
        options["callback"] = lambda now: callback(replace(now, x=read_only(outward.of_x(now.x))))
    try:
        return outward.of_result(solve(**options))
    except BaseException as error:
        if isinstance(getattr(error, "result", None), Result):
            error.result = outward.of_result(error.result)  # type: ignore[attr-defined]
        raise

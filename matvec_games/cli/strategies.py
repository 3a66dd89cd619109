"""How `solve --zero-sum` reports the two players' mixtures."""

from typing import Any

import numpy as np

from .._types import Vector
from ..io.payoffs import Names
from ..run.result import Result

_DUST = 1e-5  # the lightest strategies that together weigh less than this are not listed


def strategies_of(result: Result, names: Names) -> dict[str, Any]:
    return {
        "value": (result.lower + result.upper) / 2,
        "maximiser": "row",
        "row_strategy": _mixture(result.y, names.rows, "row"),
        "column_strategy": _mixture(result.x, names.columns, "column"),
    }


def _mixture(weights: Vector, names: tuple[str, ...], kind: str) -> dict[str, float]:
    """Heaviest first. A name that is blank or repeats gets its position."""
    is_kept = weights >= np.sort(weights)[np.searchsorted(np.cumsum(np.sort(weights)), _DUST)]
    mixture = {}
    for i in np.argsort(-weights.round(12), kind="stable")[: np.count_nonzero(is_kept)]:
        name = names[i] if names else ""
        is_unique = name and names.count(name) == 1
        mixture[
            name if is_unique else f"{name} ({kind} {i + 1})" if name else f"{kind} {i + 1}"
        ] = float(weights[i])
    return mixture


def print_strategies(strategies: dict[str, Any]) -> None:
    print(f"\nThe value is {strategies['value']:.8g}. The row player maximises it.")
    for side, aim in (("row", "maximises"), ("column", "minimises")):
        print(f"{side} player ({aim})")
        for name, weight in strategies[f"{side}_strategy"].items():
            shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
            print(f"  {weight:.6f}  {shown}")

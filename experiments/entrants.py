"""The methods and games that the experiments compare. A plugin adds to these dictionaries."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

from matvec_games import instances, methods

METHODS: dict[str, Any] = {name: m for name, m in methods.METHODS.items() if name != "auto"}
# Names run their fastest setting. The experiments on the paper need those with its rates.
METHODS["ball-fmm"] = methods.BallAcceleration("fmm")
METHODS["ball-fmm, adaptive"] = methods.METHODS["ball-fmm"]
METHODS["ball-stochastic"] = methods.BallStochastic(samples=4)
del METHODS["read-out"]  # its cost does not depend on eps
BUILT_IN = tuple(METHODS)

RANDOM = {"ball-fmm, adaptive", "ball-fmm", "ball-svrg", "coordinate", "sublinear-perceptron"}
RANDOM |= {"variance-reduced", "ball-stochastic"}
"""These get several seeds in `products`, and do not face the resisting oracle."""

FAMILIES: dict[str, Callable[[int], instances.Instance]] = {
    "staircase": lambda steps: instances.staircase(steps, d=2048, copies=8, stored=True),
    "planted margin": lambda steps: instances.planted_margin(1000, 500, 1.7 * steps**-1.5),
}
"""From a level of difficulty to a game of known value, whose margin falls as the level grows."""


def reads_rows(name: str) -> bool:
    return bool(getattr(METHODS[name], "reads_rows", False))


def labels(name: str) -> dict[str, str]:
    """With its settings, so that a change to them is measured again."""
    return {"method": name, "settings": repr(METHODS[name]) if is_dataclass(METHODS[name]) else ""}

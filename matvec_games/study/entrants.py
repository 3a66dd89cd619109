"""What races and sweeps share: the labelled methods, and the row that a run becomes."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..ball.theory import with_sketch
from ..costs import Conjugate
from ..costs.written import as_cost
from ..methods import Method, resolve_method
from ..methods.protocol import adapted
from ..oracles.base import Oracle
from ..run.launch import Pose, require_playable
from ..run.result import Result
from ..solve import minimize, on_ball, on_simplices, posed, solve, solve_game, solve_zero_sum
from .tables import Row

Methods = Iterable[str | Method] | Mapping[str, str | Method]
COUNTERS = ("matvecs", "rounds", "row_reads", "column_reads", "work", "depth")


def labelled(methods: Methods) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        named: dict[str, str | Method] = {}
        for method in [methods] if isinstance(methods, str | Method) else methods:
            name = adapted(resolve_method(method)).name
            named[f"{name} ({len(named) + 1})" if name in named else name] = method
        methods = named
    if not methods:
        raise ValueError("methods is empty; name at least one")
    return {str(name): resolve_method(method) for name, method in methods.items()}


def chosen_game(zero_sum: bool, options: Mapping[str, Any]) -> tuple[Any, Pose]:
    """The function that solves the game which these options describe, and that game."""
    given = [name for name in ("x_cost", "y_cost", "loss", "penalty") if name in options]
    if not given:
        return (
            (solve_zero_sum, on_simplices) if zero_sum else (solve, on_ball(options.get("row_set")))
        )
    if zero_sum or given not in (["x_cost", "y_cost"], ["loss", "penalty"]):
        raise TypeError("give x_cost and y_cost, or loss and penalty, or zero_sum=True")
    first, second = (as_cost(options[name], name) for name in given)
    if "loss" in given:
        return minimize, posed(second, Conjugate(first))
    return solve_game, posed(first, second)


def require_entrants(oracle: Oracle, methods: Iterable[Method], pose: Pose) -> None:
    """Checked first, since a refusal must not cost the products of the runs before it."""
    for method in methods:
        require_playable(oracle, pose, method)


def row_of(result: Result) -> Row:
    return (
        {"status": result.status.value}
        | {counter: getattr(result.counts, counter) for counter in COUNTERS}
        | {field: getattr(result, field) for field in ("lower", "upper", "gap", "seconds")}
        | {"sketch": result.sketch}
    )


def shown_label(rows: list[Row]) -> str:
    """The label of one method's rows, with the sketch if any of them ran one."""
    return with_sketch(rows[0]["method"], next(filter(None, (r["sketch"] for r in rows)), None))

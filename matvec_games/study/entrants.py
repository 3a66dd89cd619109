"""What races and sweeps share: the labelled methods, and the row that a run becomes."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..ball.theory import with_sketch
from ..methods import Method, resolve_method
from ..methods.protocol import adapted
from ..oracles.base import Oracle
from ..run.result import Result
from ..solve import on_ball, on_simplices, require_playable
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


def require_entrants(
    oracle: Oracle, methods: Iterable[Method], zero_sum: bool, row_set: Any
) -> None:
    """Checked first, since a refusal must not cost the products of the runs before it."""
    for method in methods:
        require_playable(oracle, on_simplices if zero_sum else on_ball(row_set), method)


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

"""Races methods on one game."""

import csv
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .methods import Method, resolve_method
from .methods.protocol import adapted
from .oracles import as_oracle
from .run.result import Result
from .solve import on_ball, on_simplices, require_playable, solve, solve_zero_sum

_USUAL = ("subspace", "restarted-fista", "dual-momentum", "mirror-prox", "ball-fmm")
_USUAL_ZERO_SUM = ("low-rank-prox", "regret-matching", "restarted-pdhg", "mirror-prox")
_SHOWN = {"status": "s", "matvecs": ",", "rounds": ",", "row_reads": ",", "work": ".3g"}
_SHOWN |= {"gap": ".2e", "seconds": ".3f"}


@dataclass(frozen=True)
class Race:
    """Each method's result, by name. It prints as a table."""

    results: Mapping[str, Result]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dictionary of plain values for each method, ready for `pandas.DataFrame`."""
        counters = ("matvecs", "rounds", "row_reads", "column_reads", "work", "depth")
        return [
            {"method": name, "status": result.status.value}
            | {counter: getattr(result.counts, counter) for counter in counters}
            | {field: getattr(result, field) for field in ("lower", "upper", "gap", "seconds")}
            for name, result in self.results.items()
        ]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        rows = self.rows
        for row in rows:
            if row["method"].startswith(("=", "+", "-", "@", "\t", "\r")):
                row["method"] = "'" + row["method"]  # or a spreadsheet would run it as a formula
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def __str__(self) -> str:
        width = max(len(name) for name in ("method", *self.results))
        lines = [f"{'method':<{width}}" + "".join(f"{name:>14}" for name in _SHOWN)]
        for row in self.rows:
            cells = (f"{row[name]:>14{spec}}" for name, spec in _SHOWN.items())
            lines.append(f"{row['method']:<{width}}" + "".join(cells))
        return "\n".join(lines)


def race(
    A: Any,
    methods: Iterable[str | Method] | Mapping[str, str | Method] = _USUAL,
    *,
    max_matvecs: int | None = 20_000,
    zero_sum: bool = False,
    **solve_options: Any,
) -> Race:
    """Solve one game by each method, with the same `solve` options, and tabulate the costs.

    `methods` holds names or settings objects; a mapping gives them labels of your own. The default
    budget keeps a slow method from running for ever. Seconds include any compiling on first use.
    With `zero_sum` the game is that of `solve_zero_sum`.
    """
    if "checkpoint" in solve_options:
        raise TypeError("race takes no checkpoint: one method would inherit another's progress")
    oracle = as_oracle(A)
    if methods is _USUAL and zero_sum:
        methods = _USUAL_ZERO_SUM
    if not isinstance(methods, Mapping):
        labelled: dict[str, str | Method] = {}
        for method in [methods] if isinstance(methods, str) else methods:
            name = adapted(resolve_method(method)).name
            labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = method
        methods = labelled
    entrants = {str(name): resolve_method(method) for name, method in methods.items()}
    if not entrants:
        raise ValueError("methods is empty; name at least one")
    pose = on_simplices if zero_sum else on_ball(solve_options.get("row_set"))
    for method in entrants.values():  # a refusal must not cost the products of those before it
        require_playable(oracle, pose, method)
    entry: Any = solve_zero_sum if zero_sum else solve
    return Race(
        {
            name: entry(oracle, method=method, max_matvecs=max_matvecs, **solve_options)
            for name, method in entrants.items()
        }
    )

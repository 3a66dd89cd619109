"""Races methods on one game."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..methods.protocol import NAMED
from ..oracles import MeteredOracle, as_oracle
from ..run.result import Result
from ..solve import solve
from .entrants import Methods, chosen_game, labelled, require_entrants, row_of, shown_label
from .tables import as_text, write_csv

_USUAL = ("subspace", "restarted-fista", "dual-momentum", "mirror-prox", "ball-fmm")
_USUAL_ZERO_SUM = ("low-rank-prox", "regret-matching", "restarted-pdhg", "mirror-prox")
_USUAL_WITH_COSTS = ("auto", "subspace", "low-rank-prox", "restarted-fista", "restarted-pdhg")
_SHOWN = {"status": "s", "matvecs": ",", "rounds": ",", "row_reads": ",", "work": ".3g"}
_SHOWN |= {"gap": ".2e", "seconds": ".3f"}


@dataclass(frozen=True)
class Race:
    """Each method's result, by name. It prints as a table."""

    results: Mapping[str, Result]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dictionary of plain values for each method, ready for `pandas.DataFrame`."""
        return [{"method": name} | row_of(result) for name, result in self.results.items()]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_csv(path, self.rows)

    def __str__(self) -> str:
        lines = [
            [shown_label([row]), *(format(row[name], spec) for name, spec in _SHOWN.items())]
            for row in self.rows
        ]
        return as_text([["method", *_SHOWN], *lines])


def race(
    A: Any,
    methods: Methods = _USUAL,
    *,
    max_matvecs: int | None = 20_000,
    zero_sum: bool = False,
    **solve_options: Any,
) -> Race:
    """Solve one game by each method, with the same `solve` options, and tabulate the costs.

    `methods` holds names or settings objects; a mapping gives them labels of your own. The default
    budget keeps a slow method from running for ever. Seconds include any compiling on first use.
    With `zero_sum` the game is that of `solve_zero_sum`. With `x_cost` and `y_cost` it is that of
    `solve_game`, and with `loss` and `penalty` that of `minimize`.
    """
    if "checkpoint" in solve_options:
        raise TypeError("race takes no checkpoint: one method would inherit another's progress")
    oracle = as_oracle(A)
    entry, pose = chosen_game(zero_sum, solve_options)
    if methods is _USUAL and zero_sum:
        methods = _USUAL_ZERO_SUM
    elif methods is _USUAL and entry is not solve:
        problem = pose(MeteredOracle(oracle))
        methods = [name for name in _USUAL_WITH_COSTS if NAMED[name].takes(problem)]
    entrants = labelled(methods)
    require_entrants(oracle, entrants.values(), pose)
    return Race(
        {
            name: entry(oracle, method=method, max_matvecs=max_matvecs, **solve_options)
            for name, method in entrants.items()
        }
    )

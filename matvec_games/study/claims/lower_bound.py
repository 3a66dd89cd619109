"""Kornowski and Shamir's lower bound: a deterministic method needs eps^(-2/3) products."""

import math
from collections.abc import Iterable
from typing import Any

from scipy.sparse.linalg import aslinearoperator

from ...instances import ResistingOracle, planted_margin
from ...methods import Method
from ...solve import solve
from ..entrants import Methods, labelled
from ..figures import Points
from ..slope import Estimate
from ..sweep import Sweep
from ..tables import Row
from .plan import Claim, Finding, Plan, exponent_claim, labelled_rows

USUAL = ("mirror-prox", "dual-momentum", "restarted-fista", "subspace")
_PATIENCE = 600  # times the queries
_CONTROL = "planted margins"
_METHOD = (
    "Each deterministic method faces the resisting oracle, which builds its matrix as it answers "
    "T queries. No answer should separate that matrix. The method then solves the finished matrix "
    "to half the hidden margin. The exponent is that of the fewest products that any method took. "
    "The control is ordinary games of the same shape and margin."
)


def check(plan: Plan, methods: Methods = USUAL) -> Finding:
    entrants, resisting, control = labelled(methods), Sweep([]), Sweep([])
    for game, queries in enumerate(plan.pick([4, 6], [6, 8, 11, 16, 23], [6, 8, 11, 16, 23, 32])):
        for label, method in entrants.items():
            oracles = [ResistingOracle(queries, seed=seed) for seed in plan.seeds]
            margin, (n, d) = oracles[0].margin, oracles[0].shape
            ordinary = [planted_margin(n, d, margin, seed=seed).A for seed in plan.seeds]
            for found, boxes in ((resisting, oracles), (control, ordinary)):
                rows = _runs(plan, boxes, margin / 2, queries, {label: method})
                found.rows.extend(row | {"game": game} for row in rows)
    claims = [
        _beaten("Lower bound: runs that beat it", resisting)._replace(
            controls=(_beaten(_CONTROL, control),)
        ),
        exponent_claim(
            "Lower bound: products",
            _fewest(resisting, entrants),
            2 / 3,
            is_floor=True,
            controls={_CONTROL: _fewest(control, entrants)},
        ),
    ]
    rows = labelled_rows({"resisting": resisting, _CONTROL: control})
    return Finding(_METHOD, rows, claims, {"lower_bound": _figure(resisting)})


def _runs(
    plan: Plan, games: list[Any], eps: float, queries: int, entrant: dict[str, Method]
) -> list[Row]:
    """One method on each seed's game: within the queries, and then again to the end."""
    (method,), finished, wins = entrant.values(), [], []
    for game in games:
        is_live = isinstance(game, ResistingOracle)
        box = game if is_live else aslinearoperator(game)
        x = solve(box, eps, method=method, row_norm=1, max_matvecs=queries).x
        A = game.finish(x) if is_live else game
        finished.append((aslinearoperator(A), eps))
        wins.append(bool((A @ x).max() < 0))
    rows = plan.sweep(finished, entrant, seeds=1, max_matvecs=_PATIENCE * queries).rows
    return [
        row | {"seed": seed, "queries": queries, "separated in time": has_won}
        for row, seed, has_won in zip(rows, plan.seeds, wins, strict=True)
    ]


def _beaten(name: str, found: Sweep) -> Claim:
    wins = sum(row["separated in time"] for row in found.rows)
    return Claim(name, f"none of {len(found.rows)}", Estimate(wins, wins, wins), most=0)


def _fewest(found: Sweep, labels: Iterable[str]) -> Points:
    fewest: dict[float, float] = {}
    for x, products in (point for label in labels for point in found.points(label)):
        fewest[x] = min(fewest.get(x, math.inf), *products)
    return [(x, [products]) for x, products in sorted(fewest.items())]


def _figure(found: Sweep) -> Any:
    bound = {"method": "lower bound", "status": "solved", "sketch": None}
    return Sweep(found.rows + [r | bound | {"matvecs": r["queries"]} for r in found.rows]).plot()

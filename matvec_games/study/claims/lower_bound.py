"""Kornowski and Shamir's lower bound: a deterministic method needs eps^(-2/3) products."""

import math
from collections.abc import Iterable
from typing import Any

from scipy.sparse.linalg import aslinearoperator

from ...instances import ResistingOracle
from ...solve import solve
from ..entrants import Methods, labelled
from ..slope import Estimate
from ..sweep import Sweep
from .plan import Claim, Finding, Plan, exponent_claim

USUAL = ("mirror-prox", "dual-momentum", "restarted-fista", "subspace")
_PATIENCE = 600  # times the queries
_METHOD = (
    "Each deterministic method faces the resisting oracle, which builds its matrix as it answers "
    "T queries. No answer should separate that matrix. The method then solves the finished matrix "
    "to half the hidden margin. The exponent is that of the fewest products that any method took."
)


def check(plan: Plan, methods: Methods = USUAL) -> Finding:
    entrants, found = labelled(methods), Sweep([])
    for game, queries in enumerate(plan.pick([4, 6], [6, 8, 11, 16, 23], [6, 8, 11, 16, 23, 32])):
        for label, method in entrants.items():
            for seed in plan.seeds:
                oracle = ResistingOracle(queries, seed=seed)
                eps = oracle.margin / 2
                x = solve(oracle, eps, method=method, row_norm=1, max_matvecs=queries).x
                A = oracle.finish(x)
                limits = {"seeds": 1, "max_matvecs": _PATIENCE * queries}
                (row,) = plan.sweep([(aslinearoperator(A), eps)], {label: method}, **limits).rows
                live = {"queries": queries, "separated in time": bool((A @ x).max() < 0)}
                found.rows.append(row | {"game": game, "seed": seed} | live)
    return Finding(_METHOD, found.rows, _claims(found, entrants), {"lower_bound": _figure(found)})


def _claims(found: Sweep, labels: Iterable[str]) -> list[Claim]:
    fewest: dict[float, float] = {}
    for x, products in (point for label in labels for point in found.points(label)):
        fewest[x] = min(fewest.get(x, math.inf), *products)
    points = [(x, [products]) for x, products in sorted(fewest.items())]
    wins, runs = sum(row["separated in time"] for row in found.rows), len(found.rows)
    return [
        Claim("Lower bound: runs that beat it", f"none of {runs}", Estimate(*[wins] * 3), most=0),
        exponent_claim("Lower bound: products", points, 2 / 3, is_floor=True),
    ]


def _figure(found: Sweep) -> Any:
    bound = {"method": "lower bound", "status": "solved", "sketch": None}
    return Sweep(found.rows + [r | bound | {"matvecs": r["queries"]} for r in found.rows]).plot()

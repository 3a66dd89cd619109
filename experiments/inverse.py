"""Inverse problems: what does a relative gap of 1e-4 cost us, PyLops, SPGL1 and plain solvers?

Rivals are given the spectral norm and their proofs for nothing. `matvecs` and `seconds` are what it
takes to prove the gap. Those `to reach` are what it takes to come that near to the best objective
that any method found, which a rival could not know.
"""

from collections.abc import Callable
from functools import cache, partial
from statistics import geometric_mean
from typing import Literal

import numpy as np
import pylops
import spgl1
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import bars, panels
from .inverse_problems import Problem, problems
from .leads import headline, read_out
from .measuring import BlackBox
from .plain_solvers import lbfgsb_on_costs, restarted_fista, restarted_pdhg
from .referee import Referee, as_scipy, spectral_norm
from .study import Row, Study

_PLAIN = ("restarted-fista", "l-bfgs-b", "restarted-pdhg")
_MEASURED = "auto, measured cost"
ENTRANTS = ("auto", _MEASURED, "pylops fista", "spgl1", *_PLAIN)
RTOL = 1e-4
_PATIENCE = 20  # seconds


def _default(problem: Problem, budget: int, cost: Literal["measure"] | None = None) -> Row:
    A, loss, penalty = problem
    solve = partial(mg.minimize, loss=loss, penalty=penalty, rtol=RTOL, time_limit=_PATIENCE)
    solve(
        mg.as_oracle(BlackBox(A), cost=cost), max_matvecs=30 if cost is None else budget
    )  # compiles
    result = solve(mg.as_oracle(box := BlackBox(A), cost=cost), max_matvecs=budget)
    trail = [(now.matvecs, now.seconds, now.upper) for now in result.history]
    row: Row = {"status": result.status.value, "matvecs": box.count, "seconds": result.seconds}
    row |= {"lower": result.lower, "upper": result.upper, "trail": trail}
    return row | {"ran": result.method, "seconds in products": box.seconds}


def _pylops_fista(problem: Problem, size: float, steps: int, referee: Referee) -> None:
    def refund(_: np.ndarray) -> None:
        referee.count -= 1  # a step's third product only feeds its log

    A = pylops.FunctionOperator(referee.matvec, referee.rmatvec, *referee.shape)
    settings = {"eps": 2 * problem.penalty.weight, "alpha": size**-2, "niter": steps, "tol": 0}
    pylops.optimization.sparsity.fista(A, problem.loss.centre, callback=refund, **settings)


def _spgl1(problem: Problem, size: float, budget: int) -> Row:
    """It takes no weight, so it is given the answer's l1 norm, and then its residual instead."""
    (reference := Referee(problem, RTOL / 100, 2 * budget)).watch(
        lambda A: restarted_fista(A, *problem[1:], size)
    )
    b, x = problem.loss.centre, reference.x
    bounds = {"tau": np.abs(x).sum(), "sigma": np.linalg.norm(problem.A @ x - b)}
    tight = {"iter_lim": budget, "opt_tol": 1e-12, "ls_tol": 0, "bp_tol": 0}

    def told(name: str) -> Row:
        solve = partial(spgl1.spgl1, b=b, **{name: bounds[name]}, **tight)
        return Referee(problem, RTOL, budget).watch(lambda A: solve(as_scipy(A))) | {"ran": name}

    return min(map(told, bounds), key=lambda row: (row["status"] != "solved", row["matvecs"]))


def _entrants(problem: Problem, budget: int) -> dict[str, Callable[[], Row]]:
    A, loss, penalty = problem
    size = cache(partial(spectral_norm, A))

    def watched(rival: Callable[[Referee], None]) -> Row:
        size()  # before the clock starts
        return Referee(problem, RTOL, budget).watch(rival)

    rivals = {"restarted-pdhg": lambda A: restarted_pdhg(A, loss, penalty, size())}
    if loss.is_smooth:
        rivals["restarted-fista"] = lambda A: restarted_fista(A, loss, penalty, size())
        rivals["l-bfgs-b"] = lambda A: lbfgsb_on_costs(A, loss, penalty)
    runs: dict[str, Callable[[], Row]] = {"auto": partial(_default, problem, budget)}
    runs[_MEASURED] = partial(_default, problem, 3 * budget, "measure")
    if isinstance(loss, mg.costs.Squares) and isinstance(penalty, mg.costs.L1):
        rivals["pylops fista"] = lambda A: _pylops_fista(problem, size(), budget, A)
        runs["spgl1"] = lambda: _spgl1(problem, size(), budget)
    return runs | {name: partial(watched, rival) for name, rival in rivals.items()}


def _add_reaching(rows: list[Row]) -> None:
    best = min((row["upper"] for row in rows), default=0)
    for row in rows:
        near = [point for point in row["trail"] if point[2] <= best + RTOL * abs(best)]
        products, seconds, _ = near[0] if near else (row["matvecs"], row["seconds"], None)
        row |= {"reached": bool(near), "matvecs to reach": products, "seconds to reach": seconds}


def _shown(rows: list[Row], value: str) -> list[Row]:
    """For one case, with the best of the plain solvers standing for all."""
    rows = [row for row in rows if value in row]
    if value == "matvecs to reach":
        rows = [row | {"status": "solved" if row["reached"] else "short"} for row in rows]
    plain = [row | {"method": "best plain solver"} for row in rows if row["method"] in _PLAIN]
    best = sorted(plain, key=lambda row: (row["status"] != "solved", row[value]))[:1]
    others = [row for row in rows if row["method"] not in _PLAIN]
    return others[:1] + best + others[1:]  # reading out stays last, so panels share their colours


def _lead_in_seconds(cases: list[list[Row]], method: str) -> str:
    """Over the loop that a user would write. One that fell short counts with the time it took."""
    leads = []
    for rows in cases:
        by_name = {row["method"]: row for row in rows}
        loop = by_name.get("restarted-fista") or by_name.get("restarted-pdhg")
        if loop and (own := by_name.get(method)) and own["status"] == "solved":
            leads.append(loop["seconds"] / own["seconds"])
    if not leads:
        return f"{method}: no case was solved"
    mean, worst = geometric_mean(leads), min(leads)
    return f"{method}: {mean:.2f} times as fast as a plain loop, {worst:.2f} at worst"


def run(study: Study) -> Figure:
    budget, cases = study.pick(60, 2000, 3000), []
    for case, problem in problems(study):
        labels = {"case": case, "n": int(problem.A.shape[0]), "d": int(problem.A.shape[1])}
        study.enter(_entrants(problem, budget), **labels)
        _add_reaching(study.where(case=case))
        reading = read_out(problem.A.shape)
        study.rows.append(
            labels | reading | {"reached": True, "matvecs to reach": reading["matvecs"]}
        )
        cases.append(study.where(case=case))
    units = {
        "matvecs": "products to prove the gap (hollow: not proved)",
        "matvecs to reach": "products to reach it (hollow: not reached)",
        "seconds": "seconds to prove it",
    }
    figure, axes = panels(3, size=(5.2, 1.5 + 0.6 * len(cases)))
    for ax, (value, unit) in zip(axes, units.items(), strict=True):
        bars(ax, [row for rows in cases for row in _shown(rows, value)], "case", value, unit)
    title = (
        f"to prove, {headline(study.rows)}\nto reach, {headline(study.rows, 'matvecs to reach')}"
    )
    title += "".join(f"\n{_lead_in_seconds(cases, method)}" for method in ("auto", _MEASURED))
    print(figure.suptitle(title).get_text())
    return figure

"""Penalties with cheap operators: what does it take to come within 1e-4 of the least objective?

Only products with A count. Each rival is given the norms, is tried at several settings of which the
best counts, and proves nothing. The default's `matvecs to stop` are those after which it ended.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import bars, panels
from .imaging_problems import Scan, gradient, scans, tomography
from .inverse import RTOL
from .leads import headline
from .measuring import BlackBox, peak_megabytes
from .plain_solvers import Finished
from .referee import as_scipy, spectral_norm
from .study import Row, Study

ENTRANTS = ("auto", "fista", "pyproximal PrimalDual", "pylops splitbregman", "lsqr")
_GRADIENT_NORM = 8**0.5


class _Watched(BlackBox):
    """Ends a run once it has reached the goal. The look at each x is neither counted nor timed."""

    def __init__(self, scan: Scan, goal: float, budget: int) -> None:
        super().__init__(scan.A)
        self._A, self._costs, self._goal, self._budget = scan.A, scan.costs(), goal, budget
        self._started, self._has_reached = time.perf_counter(), False

    def see(self, x: np.ndarray) -> None:
        paused, (loss, penalty) = time.perf_counter(), self._costs
        self._has_reached = loss.value(self._A @ x) + penalty.value(x) <= self._goal
        self._started += time.perf_counter() - paused
        if self._has_reached or self.count >= self._budget:
            raise Finished

    def run(self, solver: Callable[["_Watched"], object]) -> Row:
        with suppress(Finished):
            solver(self)
        status, seconds = "solved" if self._has_reached else "short", time.perf_counter()
        return {"status": status, "matvecs": self.count, "seconds": seconds - self._started}


def _fista(scan: Scan, size: float, inner: int, A: _Watched) -> None:
    """With restarts. Its prox is so many warm-started, accelerated steps on the gradient alone."""
    D, step = gradient(scan.shape), size**-2
    DT, p = D.T.tocsr(), np.zeros(D.shape[0])
    x = ahead = np.zeros(A.shape[1])
    since, parts = 0, 2 if scan.size == "isotropic" else 1
    while True:
        v, q = ahead - step * A.rmatvec(A.matvec(ahead) - scan.data), p
        for t in range(inner):
            moved = q + D @ np.maximum(v - step * (DT @ q), scan.low) / (step * _GRADIENT_NORM**2)
            lengths = np.sqrt(np.einsum("ij,ij->j", *[moved.reshape(parts, -1)] * 2))
            old, p = p, (moved.reshape(parts, -1) / np.maximum(lengths / scan.weight, 1)).ravel()
            q = p + t / (t + 3) * (p - old)
        A.see(new := np.maximum(v - step * (DT @ p), scan.low))
        since = 0 if (ahead - new) @ (new - x) > 0 else since + 1
        x, ahead = new, new + since / (since + 3) * (new - x)


class _Counts(pyproximal.ProxOperator):
    """PyProximal has no Poisson loss."""

    def __init__(self, scan: Scan) -> None:
        super().__init__()
        self._cost = scan.costs()[0]

    def __call__(self, z: np.ndarray) -> float:
        return 0.0  # only for its log

    def proxdual(self, v: np.ndarray, step: float) -> np.ndarray:
        return np.asarray(self._cost.dual.prox(v, float(step)))


def _as_pylops(A: _Watched) -> Any:
    return pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape)


def _primal_dual(scan: Scan, size: float, ratio: float, A: _Watched) -> None:
    """The gradient is scaled to A's norm. `ratio` lengthens x's step, and shortens y's."""
    (n, d), scale = A.shape, size / _GRADIENT_NORM
    K = pylops.VStack([_as_pylops(A), pylops.MatrixMult(scale * gradient(scan.shape))])
    fit = pyproximal.L2(b=scan.data) if scan.background is None else _Counts(scan)
    weight = scan.weight / scale
    edges = pyproximal.L21(2, weight) if scan.size == "isotropic" else pyproximal.L1(weight)
    costs = pyproximal.Box(scan.low), pyproximal.VStack([fit, edges], nn=[n, 2 * d])
    steps = 0.7 * ratio / size, 0.7 / ratio / size
    solve = pyproximal.optimization.primaldual.PrimalDual
    solve(*costs, K, np.zeros(d), *steps, niter=10**5, callback=A.see)


def _split_bregman(scan: Scan, size: float, share: float, A: _Watched) -> None:
    """It takes only an anisotropic penalty with no bounds. Each step has five of LSQR's."""
    stiffness = share * size**2 / _GRADIENT_NORM**2
    threshold = scan.weight / stiffness  # which is its epsRL1, and is squared in its objective
    split = {"mu": threshold**2 / scan.weight, "epsRL1s": [threshold]}
    D = pylops.MatrixMult(gradient(scan.shape))
    pylops.optimization.sparsity.splitbregman(
        _as_pylops(A), scan.data, [D], niter_outer=10**5, niter_inner=1, tol=1e-300,
        callback=A.see, iter_lim=5, **split,
    )  # fmt: skip


def _lsqr(scan: Scan, A: _Watched) -> None:
    D = pylops.MatrixMult(scan.weight**0.5 * gradient(scan.shape))
    data = np.r_[scan.data, np.zeros(D.shape[0])]
    pylops.optimization.basic.lsqr(
        pylops.VStack([_as_pylops(A), D]), data, atol=0, btol=0, niter=10**5, callback=A.see
    )


def _rivals(scan: Scan) -> dict[str, dict[Any, Callable[[_Watched], None]]]:
    if scan.size == "squared":
        return {"lsqr": {"": partial(_lsqr, scan)}}
    size = spectral_norm(scan.A)
    tried: list[Any] = [
        ("pyproximal PrimalDual", _primal_dual, (0.03, 0.01, 0.003, 0.1, 0.3, 1, 3, 10))
    ]
    if scan.background is None:
        tried.append(("fista", _fista, (20, 60)))
    if scan.size == "anisotropic" and scan.low == -np.inf:
        tried.append(("pylops splitbregman", _split_bregman, (0.03, 0.1, 0.3, 1)))
    return {name: {s: partial(f, scan, size, s) for s in settings} for name, f, settings in tried}


def _tuned(scan: Scan, goal: float, budget: int, settings: dict[Any, Any]) -> Row:
    """A setting is given up once it has spent more than the best so far."""
    rows: list[Row] = []
    for setting, solver in settings.items():
        most = min([budget, *(row["matvecs"] for row in rows if row["status"] == "solved")])
        rows.append(_Watched(scan, goal, most).run(solver) | {"setting": setting})
    return min(rows, key=lambda row: (row["status"] != "solved", row["matvecs"]))


def _least(scan: Scan, budget: int) -> Row:
    result = mg.minimize(scan.A, *scan.costs(), rtol=RTOL / 10, max_matvecs=budget)
    return {"upper": scan.costs()[0].value(scan.A @ result.x) + scan.costs()[1].value(result.x)}


def _default(scan: Scan, goal: float, budget: int) -> Row:
    result = mg.minimize(box := BlackBox(scan.A), *scan.costs(), max_matvecs=budget)
    near = next((now for now in result.history if now.upper <= goal), result.history[-1])
    row: Row = {"status": "solved" if near.upper <= goal else "short", "ran": result.method}
    row |= {"matvecs": near.matvecs, "seconds": near.seconds, "converged": result.converged}
    return row | {"matvecs to stop": box.count, "seconds to stop": result.seconds}


def _growth(side: int, memory: int, budget: int) -> Row:
    scan, row = tomography(side), dict[str, Any]()
    A = as_scipy(box := BlackBox(scan.A))
    A.rmatvec(scan.data), A.matvec(np.ones(side**2))  # SciPy keeps a copy of the transpose

    def solve() -> None:
        method = mg.methods.Auto(memory=memory)
        result = mg.minimize(A, *scan.costs(), method=method, max_matvecs=budget)
        row.update(converged=result.converged, matvecs=box.count - 2, seconds=result.seconds)
        row.update({"inner steps": result.counts.events["inner steps"], "work": result.counts.work})

    peak = peak_megabytes(solve)
    return row | {"peak MB": peak, "allowed MB": memory / 1e6}


def run(study: Study) -> Figure:
    budget = study.pick(12, 2000, 2000)
    for case, build in scans(study):
        scan = build()
        study.measure(partial(_least, scan, budget), case=case, method="least")
        goal = study.rows.pop()["upper"] * (1 + RTOL)
        runs: dict[str, Callable[[], Row]] = {"auto": partial(_default, scan, goal, budget)}
        runs |= {name: partial(_tuned, scan, goal, budget, s) for name, s in _rivals(scan).items()}
        study.enter(runs, case=case)
    figure, axes = panels(2, size=(5.2, 5))
    units = {"matvecs": "products to reach (hollow: not reached)", "seconds": "seconds to reach"}
    for ax, (value, unit) in zip(axes, units.items(), strict=True):
        bars(ax, study.rows, "case", value, unit)
    print(figure.suptitle(headline(study.rows).replace(", reading out included", "")).get_text())
    large, memory = study.pick((32, 10**5), (128, 10**7), (512, 10**8))
    usual = mg.methods.Auto().memory
    for side, allowed in (round(large / 10**0.5), usual), (large, usual), (large, memory):
        study.measure(
            partial(_growth, side, allowed, budget), case=f"{side} x {side}", memory=allowed
        )
    return figure

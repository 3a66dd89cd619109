"""What does the default cost on a black box: in products, in its own time, and in memory?"""

import itertools
from functools import partial
from typing import Any

from matplotlib.figure import Figure

import matvec_games as mg

from .datasets import games
from .drawing import bars, panels
from .measuring import BlackBox, costs, peak_megabytes
from .study import Row, Study

RIVALS: dict[str, Any] = {
    "restarted-fista": mg.methods.RestartedFista(0.15),  # its faster setting
    "dual-momentum": "dual-momentum",
    "mirror-prox": "mirror-prox",
}
RTOL = 1e-2


def _default(A: Any) -> Row:
    rows = []
    for _ in range(4):  # the first call compiles
        result = mg.solve(box := BlackBox(A), rtol=RTOL)
        assert result.counts.matvecs == box.count
        rows.append(costs(result) | {"overhead": result.seconds / box.seconds - 1})
    peak = peak_megabytes(lambda: mg.solve(BlackBox(A), rtol=RTOL))
    return min(rows[1:], key=lambda row: row["seconds"]) | {
        "peak MB": peak,
        "margin": -result.upper,
    }


def _rival(A: Any, method: str, budget: int) -> Row:
    return costs(
        mg.solve(BlackBox(A), rtol=RTOL, method=RIVALS[method], row_norm=1, max_matvecs=budget)
    )


def run(study: Study) -> Figure:
    size, budget = study.pick((16, 100), (1024, 2000), (16_384, 5000))
    sensing = [(f"one-bit {s}", mg.instances.one_bit(size, sensor=s).A) for s in ("dct", "blur")]
    for case, A in itertools.chain(games(study), sensing):
        labels = {"case": case, "n": int(A.shape[0]), "d": int(A.shape[1]), "rtol": RTOL}
        study.measure(partial(_default, A), **labels, method="auto")
        for method in RIVALS:
            study.measure(partial(_rival, A, method, budget), **labels, method=method)
        study.measure(
            partial(dict, status="solved", matvecs=int(min(A.shape))), **labels, method="read-out"
        )
    ours = study.where(method="auto")
    figure, (products, time, memory) = panels(3, size=(4.6, 1.5 + 0.4 * len(ours)))
    bars(products, study.rows, "case", "matvecs", "products (hollow: not solved)")
    bars(time, ours, "case", "overhead", "own time / time in products")
    bars(memory, ours, "case", "peak MB", "peak memory, MB")
    return figure

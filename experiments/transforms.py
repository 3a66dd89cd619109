"""On fast transforms, what does measuring a product's cost buy in seconds?"""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import bars, panels
from .measuring import costs, timed
from .study import Row, Study


def _solve(oracle: Any, method: str) -> Row:
    mg.solve(oracle, method=method, max_matvecs=20)  # compiles
    result, seconds = timed(lambda: mg.solve(oracle, method=method), 3)
    return costs(result) | {"seconds": seconds, "ran": result.method}


def run(study: Study) -> Figure:
    for sensor in ("dct", "blur"):
        A = mg.instances.one_bit(study.pick(16, 2048, 16_384), sensor=sensor).A
        oracle = mg.as_oracle(A, cost="measure")
        for method in ("auto", "restarted-fista", "subspace"):
            study.measure(partial(_solve, oracle, method), case=f"one-bit {sensor}", method=method)
    figure, (seconds, products) = panels(2, size=(5, 2.6))
    bars(seconds, study.rows, "case", "seconds", "seconds, with the cost measured")
    bars(products, study.rows, "case", "matvecs", "products")
    return figure

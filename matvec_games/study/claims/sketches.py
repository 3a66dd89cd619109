"""Lemmas 5.17 and 5.18: the products of one solve in the Hessian hardly grow with k."""

import itertools
import math
from functools import partial

import numpy as np

from ...ball import SampleReuse
from ...ball.frugal import PlainCG
from ...game import Softmax
from ...linalg.operators import Recalling
from ...methods import BallAcceleration
from ...oracles import MeteredOracle
from ..figures import Points, draw_lines, stacked
from ..tables import Row
from .families import rungs, zipf_rows
from .plan import Finding, Plan, exponent_claim

_LEMMAS, _CONTROL = {"Lemma 5.17": "fmm", "Lemma 5.18": "svrg"}, "plain CG"
_TOLERANCE = 1e-4
_METHOD = (
    f"One system in the softmax's Hessian is solved to {_TOLERANCE:g}, as k = 1 / (temperature * "
    "shift) grows. The columns have Zipf's frequencies, so the Hessian has many large eigenvalues, "
    "and no two alike. The products of A @ T are left out, since a run pays for them once."
)


def _one_solve(label: str, size: int, k: int, seed: int) -> Row:
    rng = np.random.default_rng(seed)
    A = zipf_rows(size, size, rng)
    b, meter = A.T @ rng.standard_normal(size), MeteredOracle(A)
    smoothing = Softmax(Recalling(meter, meter.ledger), 1 / k, ledger=meter.ledger)
    centre, rows = smoothing.at(np.zeros(size)), math.ceil(BallAcceleration.sketch_factor * k)
    if label == _CONTROL:
        x = PlainCG(centre).solve(b, 1.0, _TOLERANCE)
    else:
        solver_at = SampleReuse(meter, rows, rng, core=_LEMMAS[label], ledger=meter.ledger)
        x = solver_at(centre).solve(b, 1.0, _TOLERANCE)
    counts = meter.counts
    once = counts.stages["sketching"].matvecs if label != _CONTROL else 0
    residual = np.linalg.norm(centre.hessian(x) + x - b) / np.linalg.norm(b)
    spent = {"matvecs": counts.matvecs - once, "products of A @ T": once, "work": counts.work}
    return {"method": label, "k": k, "seed": seed, **spent, "relative residual": float(residual)}


def check(plan: Plan) -> Finding:
    size, most = plan.pick((300, 8), (5000, 512), (10_000, 1024))
    ks, labels = rungs(plan.pick(4, 64, 64), most), [*_LEMMAS, _CONTROL]
    runs = itertools.product(labels, ks, plan.seeds)
    rows = plan.each([partial(_one_solve, label, size, k, seed) for label, k, seed in runs])

    def points(label: str) -> Points:
        own = [row for row in rows if row["method"] == label]
        return [(k, [row["matvecs"] for row in own if row["k"] == k]) for k in ks]

    claims = [
        exponent_claim(
            f"{lemma}: products of a solve", points(lemma), 0, controls={_CONTROL: points(_CONTROL)}
        )
        for lemma in _LEMMAS
    ]
    figure, (ax,) = stacked(1)
    draw_lines(ax, {label: points(label) for label in labels})
    ax.set(xlabel="k", ylabel="products of one solve in the Hessian")
    return Finding(_METHOD, rows, claims, {"hessian_solve": figure})

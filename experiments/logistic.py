"""How does the logistic loss compare in seconds with each of LogisticRegression's solvers?"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

import matvec_games as mg

from .datasets import everyday
from .drawing import bars, panels
from .measuring import timed
from .study import Row, Study

_SOLVERS = ("lbfgs", "newton-cg", "newton-cholesky", "liblinear", "liblinear, dual", "saga")
_MOST_FACTORED = 2500  # columns, for newton-cholesky
_PATIENCE = 10  # seconds


def _ours(X: Any, signs: np.ndarray) -> Row:
    model = mg.SoftMarginClassifier(loss="logistic").fit(X, signs)  # compiles
    seconds = timed(partial(model.fit, X, signs))[1]
    return {"status": model.status_.value, "seconds": seconds, "bound": model.objective_bound_}


def _peer(X: Any, signs: np.ndarray, solver: str, goal: float) -> Row:
    """At the loosest tolerance that happens to reach the goal, which it could not prove."""
    name, _, dual = solver.partition(",")
    model = LogisticRegression(solver=name, dual=bool(dual), max_iter=2000, random_state=0)
    for tol in 10.0 ** -np.arange(1, 9):
        seconds = timed(partial(model.set_params(tol=tol).fit, X, signs), 0.1)[1]
        losses = np.logaddexp(0, -signs * model.decision_function(X))
        is_there = np.square(model.coef_).sum() / 2 + losses.sum() <= goal
        if is_there or seconds > _PATIENCE or model.n_iter_.max() >= model.max_iter:
            break
    return {"status": "solved" if is_there else "short", "seconds": seconds}


def run(study: Study) -> Figure:
    for case, X, y in everyday(study):
        kinds, counts = np.unique(y, return_counts=True)
        signs = np.where(y == kinds[counts.argmax()], 1.0, -1.0)
        goal = study.measure(partial(_ours, X, signs), case=case, method="auto")["bound"] * 1.0001
        for solver in study.pick(_SOLVERS[:3], _SOLVERS, _SOLVERS):
            if solver != "newton-cholesky" or X.shape[1] <= _MOST_FACTORED:
                study.measure(partial(_peer, X, signs, solver, goal), case=case, method=solver)
    figure, axes = panels(1, size=(7, 1.5 + 0.15 * len(study.rows)))
    title = "seconds, largest class against the rest (hollow: ended short)"
    bars(axes[0], study.rows, "case", "seconds", title)
    return figure

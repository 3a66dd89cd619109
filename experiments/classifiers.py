"""How does the soft margin compare with LinearSVC in seconds, and with L-BFGS in products?"""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.optimize import minimize
from sklearn.model_selection import train_test_split
from sklearn.svm import LinearSVC

import matvec_games as mg

from .datasets import everyday
from .drawing import bars, panels
from .measuring import BlackBox, timed
from .study import Row, Study

_MOST_EVALUATIONS = 1500
_NEAR, _PATIENCE = 1e-3, 10  # of our objective; and seconds


def _fit(model: Any, X: Any, unseen: Any, y: np.ndarray, answers: np.ndarray) -> Row:
    timed(partial(model.fit, X[:300], y[:300]), 1e-9)  # compiles
    seconds = timed(partial(model.fit, X, y), 2)[1]
    return {
        "seconds": seconds,
        "objective": _objective(X, y, model.classes_, model.coef_, model.intercept_),
        "held-out accuracy": model.score(unseen, answers),
    }


def _objective(X: Any, y: np.ndarray, classes: np.ndarray, coef: Any, intercept: Any) -> float:
    signs = np.where(y[:, None] == classes[-len(coef) :], 1, -1)
    slack = np.maximum(0, 1 - signs * (X @ coef.T + intercept))
    return float(np.square(coef).sum() / 2 + np.square(slack).sum())


def _multicore(goal: float, X: Any, unseen: Any, y: np.ndarray, answers: np.ndarray) -> Row:
    """On two threads, at the loosest tolerance that happens to reach the goal."""
    from liblinear.liblinearutil import problem, train

    kinds, codes = np.unique(y, return_inverse=True)
    posed = problem(codes, sp.csr_matrix(X))
    for tol in 3.0 ** -np.arange(-1, 9):
        model, seconds = timed(partial(train, posed, f"-s 1 -B 1 -m 2 -e {tol} -q"))
        classes = kinds[model.get_labels()]
        planes = [model.get_decfun(k) for k in range(1 if kinds.size == 2 else kinds.size)]
        coef, intercept = map(np.array, zip(*planes, strict=True))
        classes = classes[::-1] if kinds.size == 2 else classes  # its first label is positive
        objective = _objective(X, y, classes, coef, intercept)
        if objective <= goal or seconds > _PATIENCE:
            break
    scores = unseen @ coef.T + intercept
    guesses = classes[(scores[:, 0] > 0) * 1 if kinds.size == 2 else scores.argmax(axis=1)]
    row = {"status": "solved" if objective <= goal else "short", "seconds": seconds}
    return row | {"objective": objective, "held-out accuracy": np.mean(guesses == answers)}


def _on_operator(X: Any, signs: np.ndarray) -> Row:
    fit = mg.soft_margin(box := BlackBox(X), signs, fit_intercept=True)
    return {"status": fit.result.status.value, "matvecs": box.count, "bound": fit.objective_bound}


def _lbfgs(X: Any, signs: np.ndarray, goal: float) -> Row:
    """It is told when it has reached the goal, which it could not prove."""
    box = BlackBox(X)

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        slack = np.maximum(0, 1 - signs * (box.matvec(z[1:]) + z[0]))
        pull = -2 * signs * slack
        return z[1:] @ z[1:] / 2 + slack @ slack, np.r_[pull.sum(), z[1:] + box.rmatvec(pull)]

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    options = {"maxfun": _MOST_EVALUATIONS, "ftol": 0, "gtol": 0}
    found = minimize(
        objective,
        np.zeros(X.shape[1] + 1),
        jac=True,
        method="L-BFGS-B",
        callback=stop,
        options=options,
    )
    return {"status": "solved" if found.fun <= goal else "short", "matvecs": box.count}


def run(study: Study) -> Figure:
    for case, X, y in everyday(study):
        parts = train_test_split(X, y, test_size=0.2, random_state=0)
        stored = partial(study.measure, case=case, on="array")
        best = stored(partial(_fit, mg.SoftMarginClassifier(), *parts), method="auto")["objective"]
        stored(partial(_fit, LinearSVC(random_state=0), *parts), method="LinearSVC")
        if sp.issparse(X) and find_spec("liblinear"):  # pip install liblinear-multicore
            stored(partial(_multicore, best * (1 + _NEAR), *parts), method="liblinear-multicore")
        kinds, counts = np.unique(y, return_counts=True)
        signs = np.where(y == kinds[counts.argmax()], 1.0, -1.0)
        ours = study.measure(
            partial(_on_operator, X, signs), case=case, on="operator", method="auto"
        )
        study.measure(
            partial(_lbfgs, X, signs, ours["bound"] * (1 + 1e-4)),
            case=case,
            on="operator",
            method="L-BFGS",
        )
    figure, axes = panels(3, size=(4.4, 1.5 + 0.09 * len(study.rows)))
    bars(axes[0], study.where(on="array"), "case", "seconds", "seconds to fit")
    bars(axes[1], study.where(on="array"), "case", "held-out accuracy", "held-out accuracy")
    bars(
        axes[2],
        study.where(on="operator"),
        "case",
        "matvecs",
        "products, largest class against the rest",
    )
    return figure

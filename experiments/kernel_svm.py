"""How does the rbf kernel compare with libsvm, and with scikit-learn-intelex if it is installed?"""

import itertools
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from sklearn.datasets import load_digits, make_classification
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

import matvec_games as mg

from .datasets import everyday
from .drawing import bars, panels
from .measuring import timed
from .study import Row, Study

C = 10
_MOST_SPARSE_ROWS = 6000  # libsvm takes minutes on more


def _fit(model: Any, X: Any, unseen: Any, y: np.ndarray, answers: np.ndarray) -> Row:
    timed(partial(model.fit, X[:700], y[:700]), 1e-9)  # compiles
    seconds = timed(partial(model.fit, X, y), 2)[1]
    return {
        "seconds": seconds,
        "support": len(model.support_),
        "held-out accuracy": model.score(unseen, answers),
    }


def run(study: Study) -> Figure:
    models = {
        "auto": mg.SoftMarginClassifier(C, "hinge", kernel="rbf"),
        "libsvm": SVC(C=C, cache_size=1000),
    }
    with suppress(ImportError):
        from sklearnex.svm import SVC as IntelSVC

        models["intelex"] = IntelSVC(C=C, cache_size=1000)
    made = make_classification(study.pick(200, 3000, 20_000), 20, n_informative=10, random_state=1)
    digits = load_digits(return_X_y=True)
    bundled = [("digits", digits[0], digits[1]), ("clusters", made[0], made[1])]
    for case, X, y in itertools.chain(everyday(study), bundled):
        if not sp.issparse(X) or X.shape[0] <= _MOST_SPARSE_ROWS:
            parts = train_test_split(
                X, np.unique(y, return_inverse=True)[1], test_size=0.2, random_state=0
            )
            for name, model in models.items():
                study.measure(partial(_fit, model, *parts), case=case, method=name)
    figure, axes = panels(2, size=(5, 1.5 + 0.13 * len(study.rows)))
    bars(axes[0], study.rows, "case", "seconds", f"seconds to fit, C = {C}")
    bars(axes[1], study.rows, "case", "held-out accuracy", "held-out accuracy")
    return figure

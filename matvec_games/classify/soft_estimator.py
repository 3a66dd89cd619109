"""The scikit-learn estimator for a soft margin."""

from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._types import Array, Vector
from ..ledger import Counts
from ..methods import Method
from ..oracles import as_oracle
from ..run.result import Status
from .base import MarginEstimator, one_or_all
from .fitting import first_unsolved
from .kernel_settings import USUAL_CACHE_SIZE
from .labels import against_the_rest, checked_weights, class_factors
from .pairwise import soft_margins
from .scoring import NO_PROBABILITIES_BY_PAIRS, log_probabilities
from .soft_margin import FittedPlanes, fit_planes, require_soft_settings
from .voting import Expansion

_CERTAIN = 1000.0  # a lead in logits that leaves the other class a probability of exactly 0


def _has_probabilities(model: "SoftMarginClassifier") -> bool:
    """Ensembles ask by `hasattr`, so the methods must be absent wherever they would raise."""
    if model.loss != "logistic":
        raise AttributeError('probabilities need loss="logistic"')
    if hasattr(model, "dual_coef_") and model.classes_.size > 2:
        raise AttributeError(NO_PROBABILITIES_BY_PAIRS)
    return True


def _has_log_probabilities(model: "SoftMarginClassifier") -> bool:
    """`BaggingClassifier` asks this of an unfitted copy, which does not know its classes yet."""
    return _has_probabilities(model) and (model.kernel == "linear" or hasattr(model, "classes_"))


class SoftMarginClassifier(MarginEstimator):
    """A support vector machine that proves how near its objective is to the best.

    It minimises |coef|^2 / 2 + C sum(weight * loss). More than two classes are fitted one against
    the rest or, with a kernel, one against one. X may be an array, a sparse matrix, a frame or an
    operator. Features are never rescaled.

    Args:
        C: The weight of the loss. Less regularises more.
        loss: "squared_hinge", as in `LinearSVC`; "hinge", as in `SVC`; or "logistic", as in
            `LogisticRegression`, which also gives `predict_proba`.
        class_weight: A mapping from class to weight, or "balanced" for equal totals.
        fit_intercept: Fit an exact, unpenalised intercept.
        rtol: The relative gap allowed in each objective. None is 1e-4.
        kernel: "linear", "rbf", "poly", "precomputed", or a function that takes two matrices of
            samples, or two lists of strings or other objects, and returns their kernel values.
        gamma: The kernel's factor: a number, "scale" or "auto", as in `SVC`.
        degree: The power of "poly".
        coef0: The constant of "poly".
        cache_size: Megabytes for the kernel's entries.
        warm_start: Start from the last fit, which makes a search over C cheap.
        method: As in `solve`: "auto", "subspace" or "read-out".
        max_matvecs: The most products; with a kernel, for each pair of classes.
        time_limit: The most seconds; with a kernel, for each pair of classes.
        progress: Show a bar on standard error.
        random_state: A seed or a `RandomState`. None is the seed 0, so that fits repeat.
        decision_function_shape: "ovr" for a score for each class, or "ovo" for one for each pair.

    Attributes:
        coef_: One plane for two classes, and else one for each class. Only without a kernel.
        dual_coef_: With a kernel, the support vectors' coefficients, laid out as in `SVC`.
        support_vectors_: With a kernel, those samples; `n_support_` counts them by class.
        intercept_: One for each decision function.
        support_: The rows that carry any decision function's dual solution.
        objective_: The objective reached. With more than two classes it is an array, with an
            entry for each decision function.
        objective_bound_: A bound that no objective is below.
        status_: How the fit ended.
        counts_: Everything that the fit spent.
        n_iter_: The steps that the fit took.
    """

    def __init__(
        self,
        C: float = 1.0,
        loss: str = "squared_hinge",
        class_weight: Any = None,
        fit_intercept: bool = True,
        rtol: float | None = None,
        kernel: Any = "linear",
        *,
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = USUAL_CACHE_SIZE,
        warm_start: bool = False,
        method: str | Method = "auto",
        max_matvecs: int | None = None,
        time_limit: float | None = None,
        progress: bool = False,
        random_state: Any = None,
        decision_function_shape: str = "ovr",
    ) -> None:
        self.C = C
        self.loss = loss
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.rtol = rtol
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.warm_start = warm_start
        self.method = method
        self.max_matvecs = max_matvecs
        self.time_limit = time_limit
        self.progress = progress
        self.random_state = random_state
        self.decision_function_shape = decision_function_shape

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the samples in X's rows to the labels y.

        A `sample_weight` of k counts as k copies of the row, and 0 drops it. A class that is left
        without weight stays in `classes_`, but is never predicted.
        """
        require_soft_settings(self.C, self.loss)
        X, classes, codes = self._training_data(X, y)
        given = checked_weights(sample_weight, codes.size)
        factors = class_factors(given, self.class_weight, classes, codes)
        has_weight = factors > 0
        options: dict[str, Any] = self._solve_options() | {
            "C": self.C,
            "loss": self.loss,
            "fit_intercept": self.fit_intercept,
            "weights": given * factors[codes],
        }
        if self.kernel == "linear":
            fits, largest = self._fit_planes(X, classes, codes, has_weight, options), 0.0
        else:
            fits, largest = self._fit_pairs(X, classes, codes, has_weight, given, options)
        objectives = np.zeros((2, self.intercept_.size))
        if fits:
            is_solved = has_weight
            if self.kernel != "linear" or classes.size == 2:
                first, second = np.triu_indices(classes.size, 1)
                is_solved = has_weight[first] & has_weight[second]
            objectives[:, is_solved] = np.hstack([(f.objective, f.objective_bound) for f in fits])
        self.objective_, self.objective_bound_ = map(one_or_all, objectives.tolist())
        results = [fit.result for fit in fits]
        self._duals = (self.C, [result.y for result in results] if self.warm_start else [])
        self.counts_ = sum((result.counts for result in results), Counts())
        self.n_iter_ = max((len(result.history) for result in results), default=0)
        self.status_ = Status.solved
        if results:
            worst = first_unsolved(results)
            self.status_ = worst.status
            self._warn_if_unsolved(worst, largest)
        return self

    @available_if(_has_log_probabilities)
    def predict_log_proba(self, X: Any) -> Array:
        """The logarithms of `predict_proba`, which keep their digits far from the boundary."""
        return log_probabilities(self._scores(X, by_pair=False), is_by_pair=False)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """Each sample's probability of each class. With a kernel, only for two classes."""
        return np.asarray(np.exp(log_probabilities(self._scores(X, by_pair=False), False)))

    @property
    def _lead(self) -> float:
        """The score by which a class without weight loses."""
        return _CERTAIN if self.loss == "logistic" else 1.0

    def _fit_planes(
        self, X: Any, classes: Array, codes: Array, has_weight: Array, options: dict[str, Any]
    ) -> list[FittedPlanes]:
        samples, signs = as_oracle(X), against_the_rest(codes, classes.size)
        coef, intercept = np.zeros((len(signs), X.shape[1])), np.zeros(len(signs))
        if has_weight.sum() == 1:  # that class always wins, so there is nothing to solve
            intercept = self._lead * signs[:, has_weight[codes].argmax()]
            self._keep_planes(classes, coef, intercept, np.zeros(0, int))
            return []
        kept = has_weight[-len(signs) :]
        start = self._linear_start(kept, *X.shape)
        planes = fit_planes(
            samples, signs if kept.all() else signs[kept], warm_start=start, **options
        )
        coef[kept], intercept[kept] = planes.coef, planes.intercept
        # A score below the others' mean never wins, and unlike -inf an ensemble can average it.
        coef[~kept] = planes.coef.mean(axis=0)
        intercept[~kept] = planes.intercept.mean() - self._lead
        self._keep_planes(classes, coef, intercept, np.flatnonzero(planes.is_support.any(axis=0)))
        return [planes]

    def _fit_pairs(
        self, X: Any, classes: Array, codes: Array, has_weight: Array, given: Vector,
        options: dict[str, Any],
    ) -> tuple[list[FittedPlanes], float]:  # fmt: skip
        """The fits, and the kernel's largest value."""
        kernel, count = self._kernel_for(X, given), int(has_weight.sum())
        if count == 1:
            alone = Expansion(np.zeros((0, 0)), np.zeros(1, int), np.zeros(0))
            self._keep_pairs(classes, alone.among(has_weight), np.zeros(0, int), kernel, X)
            self.intercept_ = self._lead * self.intercept_
            return [], 0.0
        oracle_for, codes = self._oracles(kernel, X), (np.cumsum(has_weight) - 1)[codes]
        pairs = soft_margins(oracle_for, codes, count, starts=self._dual_starts(), **options)
        self._keep_pairs(classes, pairs.expansion.among(has_weight), pairs.support, kernel, X)
        return pairs.fits, pairs.largest

    def _dual_starts(self) -> list[Vector]:
        """The last fit's y, shrunk with C so that it stays within its bounds."""
        if not (self.warm_start and hasattr(self, "_duals")):
            return []
        return [y * min(1.0, self.C / self._duals[0]) for y in self._duals[1]]

    def _linear_start(self, kept: Array, n: int, d: int) -> tuple[Vector, Vector | None] | None:
        if not (self.warm_start and hasattr(self, "coef_")) or self.coef_.shape != (kept.size, d):
            return None
        duals = (y for y in self._dual_starts() if y.size == kept.sum() * n)
        return self.coef_[kept].ravel(), next(duals, None)

"""What both estimators share: their input, their kernel and their predictions."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_is_fitted,
    check_random_state,
    column_or_1d,
    validate_data,
)

from .._types import Array, Vector
from ..oracles import as_oracle
from ..oracles.conversion import as_numpy
from ..run.result import Status
from .kernel_settings import (
    USUAL_CACHE_SIZE,
    OracleFor,
    kernel_for,
    kernel_oracles,
    precomputed_oracles,
    require_kernel_settings,
    scale_advice,
)
from .labels import require_no_missing
from .pairwise import Pairwise
from .scoring import is_operator, linear_scores, winners
from .voting import Expansion

_OF_ONE_KIND = ("coef_", "dual_coef_", "n_support_", "support_vectors_")  # of model


def one_or_all(values: Any) -> Any:
    """A number for two classes, and an array for more."""
    return values[0] if len(values) == 1 else np.array(values)


class MarginEstimator(ClassifierMixin, BaseEstimator):
    # Estimators that were pickled before these settings existed read them here.
    kernel: Any = "linear"
    gamma: float | str = "scale"
    degree: int = 3
    coef0: float = 0.0
    cache_size: float = USUAL_CACHE_SIZE
    progress: bool = False

    rtol: float | None
    method: Any
    max_matvecs: int | None
    time_limit: float | None
    random_state: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def _samples(self, X: Any, *, reset: bool) -> Any:
        if is_operator(X):
            X = as_oracle(X)
            if X.traits.is_gram and self.kernel != "precomputed":
                raise TypeError('X is a GramOracle, which needs kernel="precomputed"')
            return validate_data(self, X, reset=reset, skip_check_array=True)
        converted = as_numpy(X)
        if converted is not X and hasattr(X, "columns"):  # a sparse frame keeps its names
            validate_data(self, X, reset=reset, skip_check_array=True)
            return converted
        # A linear fit finds NaN while it takes the rows' norms, which saves a pass.
        finite = not reset or self.kernel != "linear"
        return validate_data(
            self, converted, accept_sparse=("csr", "csc"), ensure_all_finite=finite, reset=reset
        )

    def _training_data(self, X: Any, y: Any) -> tuple[Any, Array, Array]:
        """The samples, the classes, and each sample's class as a number from 0."""
        require_kernel_settings(self.kernel, self.gamma, self.degree, self.coef0, self.cache_size)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        y = y if hasattr(y, "columns") else as_numpy(y)
        require_no_missing(y)
        X, y = self._samples(X, reset=True), column_or_1d(y, warn=True)
        if len(y) != X.shape[0]:
            raise ValueError(
                f"X and y have inconsistent numbers of samples: {X.shape[0]} and {len(y)}"
            )
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise ValueError("y has only one class; a classifier needs at least two")
        return X, classes, codes

    def _solve_options(self) -> dict[str, Any]:
        state = self.random_state or 0
        seed = state if isinstance(state, Integral) else check_random_state(state).randint(2**31)
        names = ("rtol", "method", "max_matvecs", "time_limit", "progress")
        return {name: getattr(self, name) for name in names} | {"seed": seed}

    def _oracles(self, X: Any, weights: Vector | None) -> tuple[Any, OracleFor]:
        if self.kernel == "precomputed":
            return None, precomputed_oracles(X, self.cache_size)
        kernel = kernel_for(X, weights, self.kernel, self.gamma, self.degree, self.coef0)
        return kernel, kernel_oracles(kernel, X, self.cache_size)

    def _keep_planes(self, classes: Array, coef: Array, intercept: Vector, support: Array) -> None:
        self._forget_model()
        self.classes_, self.coef_, self.intercept_, self.support_ = (
            classes,
            coef,
            intercept,
            support,
        )

    def _keep_pairs(self, classes: Array, pairs: Pairwise[Any], kernel: Any, X: Any) -> None:
        self._forget_model()
        self.classes_, self.support_, self._kernel = classes, pairs.support, kernel
        self.dual_coef_, self.n_support_ = pairs.expansion.dual_coef, pairs.expansion.n_support
        self.intercept_ = pairs.expansion.intercept
        rows = X.tocsr() if hasattr(X, "tocsr") else X
        self.support_vectors_ = np.empty((0, 0)) if kernel is None else rows[pairs.support]

    def _forget_model(self) -> None:
        for name in _OF_ONE_KIND:
            if name in vars(self):
                delattr(self, name)

    def _warn_if_unsolved(self, status: Status, message: str, largest: float) -> None:
        if status != Status.solved:
            advice = f" {scale_advice(largest)}" if largest and status == Status.stalled else ""
            message = message.replace(", or pass this result as warm_start", "")
            warnings.warn(
                f"the solver ended with status {status.value}. {message}{advice}",
                ConvergenceWarning,
                stacklevel=3,
            )

    def decision_function(self, X: Any) -> Array:
        """Each sample's score, which is positive for `classes_[1]`; or a score for each class."""
        check_is_fitted(self, "classes_")
        X = self._samples(X, reset=False)
        if hasattr(self, "coef_"):
            scores = linear_scores(X, self.coef_, self.intercept_)
        else:
            expansion = Expansion(self.dual_coef_, self.n_support_, self.intercept_)
            if self._kernel is None:
                scores = expansion.precomputed_scores(X, self.support_)
            elif is_operator(X):
                raise TypeError("a kernel needs the samples themselves, not an operator")
            else:
                scores = expansion.scores(self._kernel, self.support_vectors_, X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """Each sample's class."""
        scores = self.decision_function(X)
        return np.asarray(self.classes_[winners(scores.reshape(len(scores), -1))])

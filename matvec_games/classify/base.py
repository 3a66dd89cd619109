"""What both estimators share: their input, their kernel and their predictions."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    check_random_state,
    column_or_1d,
    validate_data,
)

from .._types import Array, Vector
from .._validation import require_choice
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..oracles.conversion import as_numpy
from ..oracles.memory import Memory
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
from .objects import are_objects, by_position, numbered, taken
from .samples import as_samples, require_finite, require_finite_scores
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
    decision_function_shape: str = "ovr"
    _has_objects: bool = False
    _memory: Memory | None = None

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

    def __getstate__(self) -> dict[str, Any]:
        """A saved model holds no products of its training data."""
        return {name: value for name, value in super().__getstate__().items() if name != "_memory"}

    def _remembering(self, X: Oracle) -> Oracle:
        """With `warm_start`, the next fit gets this one's products, if its X is the same."""
        memory, self._memory = self._memory, None
        if X.remembered or not getattr(self, "warm_start", False):
            return X
        self._memory = memory if memory and memory.shape == X.shape else Memory(X.shape)
        return X.remembering(self._memory)

    def _samples(self, X: Any, *, reset: bool) -> Any:
        if is_operator(X):
            X = self._remembering(as_oracle(X)) if reset else as_oracle(X)
            if X.traits.is_gram and self.kernel != "precomputed":
                raise TypeError('X is a GramOracle, which needs kernel="precomputed"')
            return validate_data(self, X, reset=reset, skip_check_array=True)
        is_frame = hasattr(X, "columns")
        if is_frame:  # its names are lost below
            validate_data(self, X, reset=reset, skip_check_array=True)
        X = check_array(as_samples(X), ("csr", "csc"), ensure_all_finite=False, estimator=self)
        # A linear fit finds NaN while it takes the rows' norms, which saves a pass.
        if not reset or self.kernel != "linear":
            require_finite(X)
        return X if is_frame else validate_data(self, X, reset=reset, skip_check_array=True)

    def _is_by_pair(self) -> bool:
        require_choice("decision_function_shape", self.decision_function_shape, ("ovr", "ovo"))
        return self.decision_function_shape == "ovo"

    def _training_data(self, X: Any, y: Any) -> tuple[Any, Array, Array]:
        """The samples, the classes, and each sample's class as a number from 0."""
        require_kernel_settings(self.kernel, self.gamma, self.degree, self.coef0, self.cache_size)
        self._is_by_pair()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        y = y if hasattr(y, "columns") else as_numpy(y)
        require_no_missing(y)
        self._has_objects = callable(self.kernel) and are_objects(X)
        if self._has_objects:
            self._forget("n_features_in_", "feature_names_in_")
        else:
            X = self._samples(X, reset=True)
        n, y = len(numbered(X)) if self._has_objects else X.shape[0], column_or_1d(y, warn=True)
        if len(y) != n:
            raise ValueError(f"X and y have inconsistent numbers of samples: {n} and {len(y)}")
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

    def _kernel_for(self, X: Any, weights: Vector | None) -> Any:
        if self.kernel == "precomputed":
            return None
        return kernel_for(X, weights, self.kernel, self.gamma, self.degree, self.coef0)

    def _oracles(self, kernel: Any, X: Any) -> OracleFor:
        if kernel is None:
            return precomputed_oracles(X, self.cache_size)
        if self._has_objects:
            kernel, X = by_position(kernel.kind, X, X), numbered(X)
        return kernel_oracles(kernel, X, self.cache_size)

    def _keep_planes(self, classes: Array, coef: Array, intercept: Vector, support: Array) -> None:
        self._forget(*_OF_ONE_KIND)
        self.classes_, self.coef_, self.intercept_, self.support_ = (
            classes,
            coef,
            intercept,
            support,
        )

    def _keep_pairs(
        self, classes: Array, expansion: Expansion, support: Array, kernel: Any, X: Any
    ) -> None:
        self._forget(*_OF_ONE_KIND)
        self.classes_, self.support_, self._kernel = classes, support, kernel
        self.dual_coef_, self.n_support_ = expansion.dual_coef, expansion.n_support
        self.intercept_ = expansion.intercept
        rows = X.tocsr() if hasattr(X, "tocsr") else X
        self.support_vectors_ = np.empty((0, 0)) if kernel is None else taken(rows, support)

    def _forget(self, *names: str) -> None:
        for name in names:
            if name in vars(self):
                delattr(self, name)

    def _warn_if_unsolved(self, run: Any, largest: float) -> None:
        status, message = run.status, run.message
        if status != Status.solved and not run.converged:
            advice = f" {scale_advice(largest)}" if largest and status == Status.stalled else ""
            message = message.replace(", or pass this result as warm_start", "")
            warnings.warn(
                f"the solver ended with status {status.value}. {message}{advice}",
                ConvergenceWarning,
                stacklevel=3,
            )

    def decision_function(self, X: Any) -> Array:
        """Each sample's score, which is positive for `classes_[1]`.

        With more classes there is a score for each, or for each pair if the shape is "ovo".
        """
        scores = self._scores(X, self._is_by_pair())
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """Each sample's class."""
        chosen = winners(self._scores(X, by_pair=False))
        return np.asarray(self.classes_[chosen])

    def _scores(self, X: Any, by_pair: bool) -> Array:
        check_is_fitted(self, "classes_")
        X = X if self._has_objects else self._samples(X, reset=False)
        with np.errstate(over="ignore", invalid="ignore"):
            if hasattr(self, "coef_"):
                scores = linear_scores(X, self.coef_, self.intercept_)
                if by_pair and self.classes_.size > 2:
                    first, second = np.triu_indices(self.classes_.size, 1)
                    scores = scores[:, first] - scores[:, second]
            else:
                scores = self._kernel_scores(X, by_pair)
        require_finite_scores(scores)
        return scores

    def _kernel_scores(self, X: Any, by_pair: bool) -> Array:
        expansion = Expansion(self.dual_coef_, self.n_support_, self.intercept_)
        kernel, vectors = self._kernel, self.support_vectors_
        if kernel is None:
            return expansion.precomputed_scores(X, self.support_, by_pair)
        if is_operator(X):
            raise TypeError("a kernel needs the samples themselves, not an operator")
        if self._has_objects:
            kernel, X = by_position(kernel.kind, X, vectors), numbered(X)
            vectors = np.arange(len(vectors))[:, None]
        return expansion.scores(kernel, vectors, X, by_pair)

"""The scikit-learn estimator for the largest margin."""

import warnings
from typing import Any, Self

import numpy as np

from ..ledger import Counts
from ..methods import Method
from ..run.result import Status
from .base import MarginEstimator, one_or_all
from .fitting import first_unsolved, fit_one_against_rest
from .kernel_settings import USUAL_CACHE_SIZE
from .pairwise import largest_margins


class MaxMarginClassifier(MarginEstimator):
    """A maximum-margin classifier that proves how good its margin is.

    It tries the hard margin. Where the classes overlap, it falls back to the squared hinge loss of
    `SoftMarginClassifier`. More than two classes are fitted one against the rest or, with a kernel,
    one against one. X may be an array, a sparse matrix, a frame or an operator.

    Args:
        nu: Ask for the nu-SVM's soft margin instead of the hard one.
        fit_intercept: Fit an exact, unpenalised intercept.
        rtol: The relative tolerance on the margin. With no `rho` either, it is 1e-4.
        rho: The absolute tolerance on the margin.
        method: As in `solve`. The fallback always uses "auto".
        max_matvecs: The most products for each decision function, its fallback included.
        time_limit: The most seconds for each decision function, its fallback included.
        random_state: A seed or a `RandomState`. None is the seed 0, so that fits repeat.
        kernel: As in `SoftMarginClassifier`, and so are the next four.
        gamma: The kernel's factor.
        degree: The power of "poly".
        coef0: The constant of "poly".
        cache_size: Megabytes for the kernel's entries.
        progress: Show a bar on standard error.
        decision_function_shape: "ovr" for a score for each class, or "ovo" for one for each pair.

    Attributes:
        coef_: The planes, scaled so that the decision function is +1 and -1 on the margin's edges.
            With a kernel, `dual_coef_`, `n_support_` and `support_vectors_` stand in its place.
        intercept_: One for each decision function.
        support_: The rows that carry any decision function's dual solution.
        margin_: The margin reached, in the data's units. This and the next four are arrays if
            there are more than two classes.
        margin_bound_: A margin that no plane exceeds.
        separable_: As `Hyperplane.separable`.
        fell_back_: Whether the margin asked for was not positive, so that the loss was fitted.
        C_: That loss's weight, which is 1 unless the data's units are extreme; else None.
        status_: How the fit ended.
        counts_: Everything that the fit spent.
    """

    def __init__(
        self,
        *,
        nu: float | None = None,
        fit_intercept: bool = True,
        rtol: float | None = None,
        rho: float | None = None,
        method: str | Method = "auto",
        max_matvecs: int | None = None,
        time_limit: float | None = None,
        random_state: Any = None,
        kernel: Any = "linear",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = USUAL_CACHE_SIZE,
        progress: bool = False,
        decision_function_shape: str = "ovr",
    ) -> None:
        self.nu = nu
        self.fit_intercept = fit_intercept
        self.rtol = rtol
        self.rho = rho
        self.method = method
        self.max_matvecs = max_matvecs
        self.time_limit = time_limit
        self.random_state = random_state
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.progress = progress
        self.decision_function_shape = decision_function_shape

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the samples in X's rows to the labels y."""
        X, classes, codes = self._training_data(X, y)
        options = self._solve_options() | {
            "nu": self.nu,
            "rho": self.rho,
            "fit_intercept": self.fit_intercept,
        }
        if self.kernel == "linear":
            fits, largest = fit_one_against_rest(X, codes, classes.size, **options), 0.0
            coef, intercept = (
                np.array([fit.coef for fit in fits]),
                np.array([fit.intercept for fit in fits]),
            )
            self._keep_planes(
                classes, coef, intercept, np.unique(np.concatenate([fit.support for fit in fits]))
            )
        else:
            kernel = self._kernel_for(X, None)
            pairs = largest_margins(self._oracles(kernel, X), codes, classes.size, **options)
            self._keep_pairs(classes, pairs.expansion, pairs.support, kernel, X)
            fits, largest = pairs.fits, pairs.largest
        self.margin_ = one_or_all([fit.margin for fit in fits])
        self.margin_bound_ = one_or_all([fit.margin_bound for fit in fits])
        self.separable_ = one_or_all([fit.separable for fit in fits])
        self.fell_back_ = one_or_all([fit.penalty is not None for fit in fits])
        self.C_ = one_or_all([fit.penalty for fit in fits])
        self.counts_ = sum((fit.counts for fit in fits), Counts())
        worst = first_unsolved(fits)
        self.status_ = worst.status
        self._warn_if_unsolved(worst, largest)
        if self.status_ == Status.solved and self.nu is not None and np.any(self.fell_back_):
            warnings.warn(
                f"nu = {self.nu} leaves no positive margin, so the squared hinge was used",
                stacklevel=2,
            )
        return self

"""The model file: a versioned .npz of plain arrays, with no pickle in it."""

import os
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import PIECE, pieces
from .._types import Array, Matrix
from ..classify.columns import standardised
from ..classify.samples import as_samples, require_finite, require_finite_scores
from ..classify.scoring import is_operator, linear_scores, log_probabilities, winners
from ..classify.voting import Expansion
from ..costs.sample_weights import LOSSES
from ..oracles.kernels.functions import Kernel
from .arrays import ZIP_MAGIC, read_npz
from .labels import checked_label, require_known
from .request import Dataset, Ignored
from .source import FileError
from .writing import atomic_file

VERSION = 3
# Each array's dimensions and kind of dtype, by the version that brought it.
_LAYOUTS = {
    1: {
        "coef": (2, "f"),
        "intercept": (1, "f"),
        "classes": (1, "U"),
        "feature_names": (1, "U"),
        "label_column": (0, "i"),
        "index_base": (0, "i"),
        "margin": (1, "f"),
        "margin_bound": (1, "f"),
    },
    2: {
        "ignored_positions": (1, "i"),
        "ignored_names": (1, "U"),
        "offset": (1, "f"),
        "scale": (1, "f"),
        "kernel": (0, "U"),
        "gamma": (0, "f"),
        "degree": (0, "i"),
        "coef0": (0, "f"),
        "n_support": (1, "i"),
        "support_data": (1, "f"),
        "support_indices": (1, "i"),
        "support_indptr": (1, "i"),
    },
    3: {"loss": (0, "U")},
}


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A classifier that `matvec-games fit --model` saved. `load_model` opens one.

    Attributes:
        coef: The planes, in the training file's own units. With a kernel it holds the support
            vectors' coefficients instead, laid out like `SVC.dual_coef_`.
        intercept: One for each decision function.
        classes: The labels, as text.
        feature_names: Empty if the training file had no header.
        margin: Each decision function's margin; empty for a model fitted with `-C`.
        margin_bound: The proved bounds on those margins.
        offset: With `scale`, how the columns were standardised: (X - offset) / scale.
        kernel: "linear", "rbf" or "poly", with its `gamma`, `degree` and `coef0`.
        loss: That of a model fitted with `-C`. It is empty for others, and before version 3.
    """

    coef: Array
    intercept: Array
    classes: Array
    feature_names: Array
    label_column: int
    index_base: int
    """-1 if the training file was not svmlight."""
    margin: Array
    margin_bound: Array
    ignored_positions: Array = field(default_factory=partial(np.zeros, 0, np.int64))
    ignored_names: Array = field(default_factory=partial(np.zeros, 0, str))
    offset: Array = field(default_factory=partial(np.zeros, 0, float))
    scale: Array = field(default_factory=partial(np.zeros, 0, float))
    kernel: str = "linear"
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0
    n_support: Array = field(default_factory=partial(np.zeros, 0, np.int64))
    support_data: Array = field(default_factory=partial(np.zeros, 0, float))
    support_indices: Array = field(default_factory=partial(np.zeros, 0, np.int64))
    support_indptr: Array = field(default_factory=partial(np.zeros, 0, np.int64))
    loss: str = ""

    def __repr__(self) -> str:
        return f"Model({self.kernel}, {self.n_features} features, classes={self.classes.tolist()})"

    @property
    def n_features(self) -> int:
        return int(self.coef.shape[1] if self.kernel == "linear" else self.scale.size)

    @property
    def ignored(self) -> Ignored:
        return Ignored(tuple(self.ignored_positions.tolist()), tuple(self.ignored_names.tolist()))

    @property
    def support_vectors(self) -> Matrix:
        """With a kernel, the standardised support vectors, as a CSR matrix."""
        parts = self.support_data, self.support_indices, self.support_indptr
        return sp.csr_array(parts, (self.coef.shape[1], self.n_features))

    def predict(self, X: Any) -> Array:
        """Each sample's label, as text. X is a matrix, a frame, or what `read` returns."""
        return np.asarray(self.classes[self.classify(X)[0]])

    def decision_function(self, X: Any) -> Array:
        """Each sample's score, which is positive for `classes[1]`; or a score for each class."""
        scores = self.classify(X)[1]
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: Any) -> Array:
        """Each sample's probability of each class, for a model fitted with `--loss logistic`."""
        return self.probabilities(self.classify(X)[1])

    def probabilities(self, scores: Array) -> Array:
        """The same, from the scores that `classify` returns."""
        if self.loss != "logistic":
            raise ValueError("probabilities need a model that was fitted with --loss logistic")
        is_by_pair = self.kernel != "linear" and self.classes.size > 2
        return np.asarray(np.exp(log_probabilities(scores, is_by_pair)))

    def classify(self, X: Any) -> tuple[Array, Array]:
        """Each sample's position in `classes`, and its scores."""
        X = self._aligned(X)
        with np.errstate(all="ignore"):
            scores = (
                linear_scores(X, self.coef, self.intercept)
                if self.kernel == "linear"
                else self._kernel_scores(X)
            )
        require_finite_scores(scores)
        return winners(scores), scores

    def _kernel_scores(self, X: Matrix) -> Array:
        if is_operator(X):
            raise TypeError("a kernel needs the samples themselves, not an operator")
        kernel = Kernel(str(self.kernel), float(self.gamma), int(self.degree), float(self.coef0))
        expansion = Expansion(self.coef, self.n_support, self.intercept)
        vectors, unseen = self.support_vectors, X.shape[1] - self.n_features
        vectors.resize(vectors.shape[0], X.shape[1])
        offset, scale = np.r_[self.offset, [0] * unseen], np.r_[self.scale, [1] * unseen]
        X = X.tocsr() if sp.issparse(X) else X
        entries = X.shape[1] if self.offset.any() else X.size / X.shape[0]
        each = (
            standardised(X[cut], offset, scale) for cut in pieces(X.shape[0], entries, 4 * PIECE)
        )
        return np.vstack([expansion.scores(kernel, vectors, piece) for piece in each])

    def _aligned(self, X: Any) -> Matrix:
        """Columns that have the model's names are found by them; others are taken in order."""
        names, wanted, width = [], self.feature_names.tolist(), self.n_features
        if isinstance(X, Dataset):
            has_labels = X.labels is not None
            X, names, is_open_ended = X.X, X.feature_names, X.index_base is not None
            if is_open_ended and X.shape[1] != width:
                X, beyond = X.copy(), X[:, width:]
                X.resize(X.shape[0], width)
                if self.kernel == "rbf" and beyond.nnz:
                    # Every support vector is 0 there, so a distance needs only their length.
                    lengths = np.sqrt(beyond.multiply(beyond).sum(axis=1)).reshape(-1, 1)
                    X, width = sp.hstack([X, sp.csr_array(lengths)], "csr"), width + 1
            if has_labels and X.shape[1] + 1 == self.n_features:
                raise ValueError(
                    "a feature is missing; read a file that has no labels with labelled=False"
                )
        elif hasattr(X, "columns"):
            names = [str(name) for name in X.columns]
        if (order := matching_order(wanted, names)) != list(range(len(names))) and order:
            X = X.iloc[:, order] if hasattr(X, "iloc") else X[:, order]
        X = as_samples(X)
        if sp.issparse(X):
            X = X if X.format in ("csr", "csc") else X.tocsr()
        elif not is_operator(X) and (X := np.asarray(X)).dtype.kind not in "biuf":
            X = X.astype(np.float64, casting="same_kind" if X.dtype.kind == "c" else "unsafe")
        if len(X.shape) != 2 or X.shape[1] != width or not X.shape[0]:
            raise ValueError(
                f"X has shape {X.shape}, but the model needs rows of {self.n_features} features"
            )
        if not is_operator(X):
            require_finite(X)
        return X

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole, or not at all."""
        with atomic_file(os.fspath(path)) as file:
            arrays = {slot.name: getattr(self, slot.name) for slot in fields(self)}
            np.savez_compressed(file, format_version=VERSION, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """The same as `load_model`."""
        path = os.fspath(path)
        data = Path(path).read_bytes()
        arrays = read_npz(path, data) if data.startswith(ZIP_MAGIC) else {}
        version = arrays.get("format_version")
        if version is None or version.shape or version.dtype.kind not in "iu":
            raise FileError(path, "is not a model, or is damaged; make one with `fit --model`")
        if version > VERSION:
            problem = f"is a newer model (format version {version}, where this reads {VERSION})"
            raise FileError(path, f"{problem}; upgrade matvec-games")
        layout = {
            k: v for since, part in _LAYOUTS.items() if since <= version for k, v in part.items()
        }
        found = {name: (array.ndim, array.dtype.kind) for name, array in arrays.items()}
        if layout and layout.items() <= found.items():
            values: dict[str, Any] = {name: arrays[name][()] for name in layout}
            model = cls(**values)
            if model._is_sound():
                require_known(
                    path, {checked_label(path, str(c), None): None for c in model.classes}
                )
                return model
        raise FileError(path, "the model is damaged; fit it again")

    def _is_sound(self) -> bool:
        classes = self.classes.size
        numbers = self.coef, self.intercept, self.offset, self.scale, self.support_data
        is_linear = self.kernel == "linear"
        functions = classes if is_linear and classes > 2 else classes * (classes - 1) // 2
        return bool(
            classes >= 2
            and self.n_features > 0
            and self.intercept.size == functions
            and self.feature_names.size in (0, self.n_features)
            and self.loss in ("", *LOSSES)
            and self.index_base in (-1, 0, 1)
            and self.ignored_names.size in (0, self.ignored_positions.size)
            and all(
                0 <= at <= self.n_features + self.ignored_positions.size
                for at in self.ignored_positions
            )
            and all(np.isfinite(array).all() for array in numbers)
            and (len(self.coef) == functions if is_linear else self._has_sound_kernel())
        )

    def _has_sound_kernel(self) -> bool:
        try:
            self.support_vectors.check_format()
        except ValueError:
            return False
        return bool(
            self.kernel in ("rbf", "poly")
            and 0 <= self.gamma < np.inf
            and self.degree >= 0
            and np.isfinite(self.coef0)
            and self.offset.size == self.scale.size
            and self.scale.min() > 0
            and self.n_support.size == self.classes.size == len(self.coef) + 1
            and self.n_support.min() >= 0
            and self.n_support.sum() == self.coef.shape[1]
        )


def matching_order(wanted: list[str], names: list[str]) -> list[int]:
    """Where each wanted column is. Those whose names are not found take the others, in order.

    It is empty if the names cannot tell.
    """
    position = {name: i for i, name in enumerate(names)}
    if not wanted or len(set(wanted)) < len(wanted) or len(position) < len(names):
        return []
    others = sorted(set(position.values()) - {position.get(name) for name in wanted})
    missing = [name for name in wanted if name not in position]
    if missing and len(missing) != len(others):
        return []
    position |= dict(zip(missing, others, strict=False))
    return [position[name] for name in wanted]


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a model that `matvec-games fit --model` saved, in this version or an earlier one.

    Raises:
        FileError: The file is no model, is damaged, or is from a newer version.
    """
    return Model.load(path)

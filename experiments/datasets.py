"""Labelled data for the experiments: bundled digits, or the files in a folder."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

import matvec_games as mg

from .study import Study

# How files of these names are split. Any other sets its largest class against the rest.
_SPLITS = {
    "digits": {"digits-3v8": ([3], [8]), "digits-1v8": ([1], [8])},
    "mnist": {"mnist-0v1": ([0], [1]), "mnist-2v7": ([2], [7])},
    "news20": {"news20": (range(10), range(10, 20))},
}


def labelled(study: Study, raw: bool = False) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Names, unit rows (of tf-idf, for sparse counts) and signs. Zero rows are left out."""
    for name, X, classes in _files(study.data):
        if _are_counts(X) and not raw:
            X = TfidfTransformer().fit_transform(X.astype(float))
        kinds, counts = np.unique(classes, return_counts=True)
        largest = [kinds[counts.argmax()]]
        splits: Any = _SPLITS.get(name) or {name: (largest, np.setdiff1d(kinds, largest))}
        for case, sides in splits.items():
            positive, negative = (np.isin(classes, [str(kind) for kind in side]) for side in sides)
            keep = (positive | negative) & (np.asarray(abs(X).sum(axis=1)).ravel() > 0)
            if (keep & positive).any() and (keep & negative).any():
                rows = X[keep].astype(float)
                yield case, _narrow(rows if raw else normalize(rows)), 2.0 * positive[keep] - 1
            if study.size == "smoke":
                return


def everyday(study: Study) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Every class, and only the preparation that any user makes: tf-idf, or pixels over 255."""
    for name, X, classes in _files(study.data):
        if _are_counts(X):
            X = TfidfTransformer().fit_transform(X.astype(float))
        elif X.dtype == np.uint8 and X.max() == 255:  # pixels, not flags
            X = X / 255
        rows = np.random.default_rng(0).permutation(classes.size)[: study.pick(150, 5000, 20_000)]
        yield name, _narrow(X[rows].astype(float)), classes[rows]


def raw_games(study: Study) -> Iterator[tuple[str, Any]]:
    """As `games`, with each row as long as it is in the file."""
    for name, X, signs in labelled(study, raw=True):
        yield name, _narrow(sp.diags_array(-signs) @ X)


def _are_counts(X: Any) -> bool:
    return bool(sp.issparse(X) and X.data.min(initial=1) >= 0 and not (X.data % 1).any())


def games(study: Study) -> Iterator[tuple[str, Any]]:
    """The matrices whose value is minus the margin through the origin."""
    for name, X, signs in labelled(study):
        yield name, _narrow(sp.diags_array(-signs) @ X)


def _narrow(X: Any) -> Any:
    """LIBLINEAR and libsvm take sorted 32-bit indices only."""
    if not sp.issparse(X):
        return X
    X = sp.csr_array(X).sorted_indices()
    return sp.csr_array((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)


def _files(folder: Path | None) -> Iterator[tuple[str, Any, np.ndarray]]:
    found = False
    for path in sorted(folder.iterdir()) if folder else []:
        if path.is_file() and path.suffix != ".md":
            try:
                data = mg.io.read(path, labelled=True)
            except mg.io.FileError as error:
                print(f"skipped {error}", file=sys.stderr)
                continue
            found = True
            yield path.name.removesuffix(".npz"), data.X, np.array(data.labels)
    if folder is None:
        X, digits = load_digits(return_X_y=True)
        yield "digits", X, digits.astype(str)
    elif not found:
        sys.exit(f"{folder} holds no labelled file that `matvec-games fit` can read")

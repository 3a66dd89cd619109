"""Scores, winners and probabilities for fitted planes, with no copy of the samples."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import PIECE, pieces
from .._types import Array, Matrix
from ..oracles import as_oracle
from ..oracles.base import Oracle

NO_PROBABILITIES_BY_PAIRS = (
    "a kernel model of more than two classes votes by pairs, and has no probabilities; "
    "fit each class against the rest, as scikit-learn's OneVsRestClassifier does"
)


def is_operator(X: Any) -> bool:
    return isinstance(X, Oracle) or hasattr(X, "matvec")


def linear_scores(X: Matrix, coef: Array, intercept: Array) -> Array:
    """X @ coef.T + intercept, for an array, a CSR or CSC matrix, or an operator."""
    if is_operator(X):
        oracle = as_oracle(X)
        with oracle.in_use():
            return np.asarray(oracle.matmat(np.ascontiguousarray(coef.T)) + intercept)
    (n, d), weights = X.shape, np.ascontiguousarray(coef.T)
    if X.dtype == np.float64 and (sp.issparse(X) or X.flags.forc):
        return np.asarray(X @ weights + intercept)
    scores = np.tile(np.asarray(intercept, float), (n, 1))
    if sp.issparse(X) and X.format == "csc":
        for cut in pieces(d, X.size / d, max(PIECE // 8, n)):
            scores += X[:, cut] @ weights[cut]
        return scores
    for cut in pieces(n, X.size / max(n, 1), PIECE // 8):
        scores[cut] += X[cut].astype(np.float64) @ weights
    return scores


def log_probabilities(scores: Array, is_by_pair: bool) -> Array:
    """From logistic scores. The classes' chances against the rest are scaled to add up to 1."""
    if is_by_pair:
        raise ValueError(NO_PROBABILITIES_BY_PAIRS)
    if scores.shape[1] == 1:
        return np.asarray(-np.logaddexp(0, scores * [1, -1]))
    logs = -np.logaddexp(0, -scores)
    logs -= logs.max(axis=1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=1, keepdims=True)))


def winners(scores: Array) -> Array:
    """Each sample's class, from one column of scores for each plane."""
    return (scores[:, 0] > 0).astype(int) if scores.shape[1] == 1 else scores.argmax(axis=1)

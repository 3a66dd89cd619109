"""Costs as conic programs, so that Clarabel can say what the value of a problem is."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.linalg import block_diag

from tests.referee import conic

ZERO, PLUS = clarabel.ZeroConeT, clarabel.NonnegativeConeT
CONE, PSD = clarabel.SecondOrderConeT, clarabel.PSDTriangleConeT


@dataclass
class Form:
    """The least linear . t + ridge . t^2 / 2, over t with each Z z + T t + h in its cone."""

    rows: list
    linear: np.ndarray = ()
    ridge: np.ndarray = 0.0
    constant: float = 0.0


def squares(centre, weight=1.0):
    eye = np.eye(len(centre))
    return Form([(ZERO, eye, -eye, -centre)], 0 * centre, weight)


def box(low, high):
    eye = np.eye(len(low))
    ends = [(eye, -low), (-eye, high)]
    return Form([(PLUS, Z[h < np.inf], 0, h[h < np.inf]) for Z, h in ends if (h < np.inf).any()])


def polytope(E, e):
    return Form([(ZERO, E, 0, -e), (PLUS, np.eye(E.shape[1]), 0, 0)])


def ellipsoid(radii, centre):
    Z = np.vstack([0 * radii, np.diag(1 / radii)])
    return Form([(CONE, Z, 0, np.r_[1, -centre / radii])])


def l1(weight, centre, low, high):
    eye = np.eye(len(weight))
    return Form(
        [(PLUS, -eye, eye, centre), (PLUS, eye, eye, -centre), *box(low, high).rows], weight
    )


def largest(size):
    return Form([(PLUS, -np.eye(size), np.ones((size, 1)), 0)], np.ones(1))


def groups(labels, weight):
    names, eye, rows = np.unique(labels), np.eye(len(labels)), []
    for k, name in enumerate(names):
        Z = np.vstack([0 * eye[0], eye[labels == name]])
        rows.append((CONE, Z, np.outer(np.eye(len(Z))[0], np.eye(len(names))[k]), 0))
    return Form(rows, np.full(len(names), weight))


def huber(centre, delta):
    eye = np.eye(len(centre))
    rows = [(PLUS, s * eye, np.hstack([eye, -s * eye]), -s * centre) for s in (1, -1)]
    return Form(rows, np.r_[delta, 0 * delta], np.repeat([0, 1], len(centre)))


def hinge(signs, C, power):
    eye = np.eye(len(signs))
    rows = [(PLUS, np.diag(signs), eye, -1), (PLUS, 0 * eye, eye, 0)]
    return Form(rows, C * (power == 1), 2 * C * (power == 2))


def nuclear(shape, weight):
    """Half the trace of a semidefinite matrix that has Z as its corner."""
    i, j = np.tril_indices(sum(shape))
    in_corner, eye = (i >= shape[0]) & (j < shape[0]), np.diag(np.where(i == j, 1, 2**0.5))
    Z = eye[:, in_corner][:, np.argsort((j * shape[1] + i)[in_corner])]
    rows = [(lambda _: PSD(sum(shape)), Z, eye[:, ~in_corner], 0)]
    return Form(rows, weight / 2 * (i == j)[~in_corner])


def poisson(counts, background):
    """The first half of t holds the means, and the second is at most counts log(means / counts)."""
    eye, size = np.eye(len(counts)), len(counts)
    rows = [(ZERO, eye, np.hstack([-eye, 0 * eye]), background), (PLUS, eye, 0, background)]
    for k, count in enumerate(counts):
        T = np.eye(2 * size)[[size + k, 0, k]] * [[1], [0], [1]]
        cone = lambda _: clarabel.ExponentialConeT()  # noqa: E731
        rows.append(
            (cone, 0 * eye[:3], T, [0, count, 0]) if count else (ZERO, 0 * eye[:1], T[:1], 0)
        )
    return Form(rows, np.repeat([1.0, -1], size), constant=-counts.sum())


def least(A, loss, penalty):
    """The least loss(A x) + penalty(x), and an x that has it."""
    return least_sum((loss, A), (penalty, np.eye(A.shape[1])))


def least_sum(*terms):
    """The same, for any number of pairs (form, matrix)."""
    d, G, extra, h, cones = terms[0][1].shape[1], [], [], [], []
    for form, M in terms:
        extra.append(
            np.vstack([T + np.zeros((len(Z), len(form.linear))) for _, Z, T, _ in form.rows])
        )
        for cone, Z, _, shift in form.rows:
            G.append(Z @ M), h.append(shift + np.zeros(len(Z))), cones.append(cone(len(Z)))
    q = np.r_[np.zeros(d), *(form.linear for form, _ in terms)]
    P = np.concatenate([np.zeros(d), *(f.ridge + np.zeros(len(f.linear)) for f, _ in terms)])
    z = conic(np.diag(P), q, -np.hstack([np.vstack(G), block_diag(*extra)]), np.hstack(h), cones)
    return q @ z + P @ z**2 / 2 + sum(form.constant for form, _ in terms), z[:d]

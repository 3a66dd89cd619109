"""Reconstruct a slice from 24 noisy views, beside FISTA after the same number of projections."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, svds

import matvec_games as mg
from matvec_games.costs import Box, Squares, TotalVariation

side, bins, weight = 96, 144, 1.0
y, x = np.mgrid[:side, :side] - (side - 1) / 2
truth = 0.4 * (np.hypot(x / 36, y / 44) < 1) - 0.3 * (np.hypot(x / 14, (y - 18) / 8) < 1)
for k in range(5):
    truth += 0.5 * (np.hypot(x + 22 - 11 * k, y + 12) < 5 - 0.8 * k)

views = []  # each pixel falls on the two nearest bins of the detector
for angle in np.linspace(0, np.pi, 24, endpoint=False):
    place = (x * np.cos(angle) + y * np.sin(angle)).ravel() + bins / 2
    views.append(sp.csr_array(np.maximum(1 - abs(place - np.arange(bins)[:, None]), 0)))
A = aslinearoperator(sp.vstack(views))
sinogram = A @ truth.ravel() + 0.2 * np.random.default_rng(0).standard_normal(A.shape[0])

loss, penalty = Squares(sinogram), TotalVariation(truth.shape, weight) + Box(0, np.inf)
result = mg.minimize(A, loss, penalty, max_matvecs=24)

step, eye = svds(A, 1, return_singular_vectors=False)[0] ** -2, sp.eye_array(side**2)
fista = ahead = np.zeros(side**2)
for k in range(result.counts.matvecs // 2):
    target = ahead - step * (A.T @ (A @ ahead - sinogram))
    new = mg.minimize(eye, Squares(target), step * penalty, rtol=1e-2).x  # the penalty's prox
    fista, ahead = new, new + k / (k + 3) * (new - fista)

least = mg.minimize(A, loss, penalty)
assert least.converged
print(f"converged after {least.counts.matvecs} products")

pictures = {"the slice": truth.ravel(), "matvec_games": result.x, "FISTA": fista}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.7), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    if title != "the slice":
        excess = (loss.value(A @ picture) + penalty.value(picture)) / least.upper - 1
        title += f", {result.counts.matvecs} products\nobjective {excess:.1%} above the least"
    ax.imshow(picture.reshape(truth.shape), "gray", vmin=0, vmax=0.9)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("tomography.png")

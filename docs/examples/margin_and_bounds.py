"""Draws a margin and the two bounds that a short run proves for it."""

import matplotlib.pyplot as plt
import numpy as np

import matvec_games as mg

rng = np.random.default_rng(3)
labels = np.repeat([-1, 1], 25)
X = rng.standard_normal((50, 2)) * [0.5, 0.8] + np.outer(labels, [1.6, 0.7])
A = -labels[:, None] * X

rough = mg.solve(A, method="mirror-prox", max_matvecs=26)
best = mg.solve(A)
print(f"stopped early: {rough!r}\nsolved: {best!r}")
assert rough.lower <= best.upper <= rough.upper < 0

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
for ax, result, title in zip(axes, (rough, best), ("Stopped early", "Solved"), strict=True):
    along = np.outer([-9, 9], [-result.x[1], result.x[0]])
    edges = np.vstack([along + result.upper * result.x, along[::-1] - result.upper * result.x])
    reached = f"x reaches a margin of {-result.upper:.2f}"
    ax.fill(*edges.T, color="tab:green", alpha=0.2, label=reached)
    ax.plot(*along.T, color="tab:green")
    limit = f"y proves that none exceeds {-result.lower:.2f}"
    ax.add_patch(plt.Circle((0, 0), -result.lower, fill=False, linestyle="--", label=limit))
    ax.scatter(*X.T, c=labels, cmap="coolwarm", s=15 + 400 * result.y)
    ax.set(title=title, xlim=(-3.5, 3.5), ylim=(-3, 3), aspect="equal")
    ax.legend(loc="lower right")
figure.savefig("margin_and_bounds.png")

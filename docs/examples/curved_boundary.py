"""A curved boundary with its margin, from the rbf kernel."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons

import matvec_games as mg

X, y = make_moons(400, noise=0.2, random_state=0)
model = mg.SoftMarginClassifier(C=10, loss="hinge", kernel="rbf").fit(X, y)
print(f"{len(model.support_vectors_)} support vectors, accuracy {model.score(X, y):.3f}")
assert model.status_ == "solved" and model.score(X, y) > 0.95

across, up = np.meshgrid(np.linspace(-1.7, 2.7, 200), np.linspace(-1.2, 1.7, 200))
scores = model.decision_function(np.c_[across.ravel(), up.ravel()]).reshape(up.shape)

figure, ax = plt.subplots(figsize=(6.5, 4.4), layout="constrained")
ax.contourf(across, up, scores, [-1, 1], colors="tab:green", alpha=0.15)
ax.contour(across, up, scores, [-1, 0, 1], colors="k", linestyles=["--", "-", "--"])
ax.scatter(*X.T, c=y, cmap="coolwarm", s=12)
ax.scatter(*model.support_vectors_.T, s=60, facecolors="none", edgecolors="k", linewidths=0.5)
ax.set_title(f"objective {model.objective_:.3f}, proved at least {model.objective_bound_:.3f}")
figure.savefig("curved_boundary.png")

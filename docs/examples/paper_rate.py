"""Theorem 1.2, measured: products grow as eps^(-2/3), where mirror prox's grow as 1/eps."""

import matplotlib.pyplot as plt
import numpy as np

import matvec_games as mg

games = [mg.instances.staircase(steps, d=512) for steps in (8, 16, 32, 64)]
accuracies = np.array([-game.value / 4 for game in games])
methods = {"Theorem 1.2": mg.BallAcceleration("fmm"), "mirror prox": "mirror-prox"}

figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
slopes = {}
for name, method in methods.items():
    products = [
        mg.solve(game.A, eps, method=method, row_norm=1).counts.matvecs
        for game, eps in zip(games, accuracies, strict=True)
    ]
    slopes[name] = np.polyfit(np.log(1 / accuracies), np.log(products), 1)[0]
    ax.loglog(1 / accuracies, products, "o-", label=f"{name}: slope {slopes[name]:.2f}")
assert slopes["Theorem 1.2"] < 0.8 < 0.9 < slopes["mirror prox"]

ax.set(xlabel="1 / eps", ylabel="products")
ax.legend()
figure.savefig("paper_rate.png")

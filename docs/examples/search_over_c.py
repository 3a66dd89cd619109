"""A search over C with warm starts; every fit is proved."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import matvec_games as mg

X, unseen, y, answers = train_test_split(*load_digits(return_X_y=True), random_state=0)
model, values, rows = mg.SoftMarginClassifier(warm_start=True), np.logspace(-6, 1, 15), []
for C in values:
    model.set_params(C=C).fit(X, y)
    assert (model.objective_ <= 1.0001 * model.objective_bound_).all()
    rows.append((model.score(X, y), model.score(unseen, answers)))
best = np.argmax(rows, axis=0)[1]
print(f"the best held-out accuracy is {rows[best][1]:.3f}, at C = {values[best]:.2g}")

figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
for scores, name, marker in zip(np.transpose(rows), ("training", "held out"), "os", strict=True):
    (line,) = ax.semilogx(values, scores, marker=marker)
    ax.text(1.5 * values[-1], scores[-1], name, color=line.get_color(), va="center")
ax.spines[["top", "right"]].set_visible(False)
ax.set(xlabel="C", ylabel="accuracy")
figure.savefig("search_over_c.png")

"""Kuhn poker in sequence form, where each player's cost is a set that we write ourselves."""

from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np

import matvec_games as mg


class Treeplex:
    """A plan gives each sequence of a player's moves its chance. The empty one, 0, has chance 1.

    Each choice (parent, moves) shares the parent's chance among its moves. Parents come first.
    """

    def __init__(self, choices):
        self.choices = choices
        self.sums = np.eye(1 + len(choices), 1 + sum(len(moves) for _, moves in choices))
        for row, (parent, moves) in enumerate(choices, 1):
            self.sums[row] = 0
            self.sums[row, moves], self.sums[row, parent] = 1, -1

    def value(self, z):
        misses = self.sums @ z - np.eye(len(self.sums))[0]
        return 0.0 if z.min() >= 0 and np.abs(misses).max() <= 1e-9 else np.inf

    def conjugate(self, s):
        worth = np.array(s)
        for parent, moves in reversed(self.choices):
            worth[parent] += worth[moves].max()
        return worth[0]

    def prox(self, v, step):
        # For each sequence, its chance and the slope of the squared distance below it trace a
        # broken line. Moves in one choice share a slope, so their chances add up.
        lines = [(np.array([0.0, 1.0]), np.array([0.0, 1.0]) - entry) for entry in v]
        shared, z = {}, np.ones(len(v))
        for parent, moves in reversed(self.choices):
            slopes = np.unique(np.concatenate([lines[move][1] for move in moves]))
            slopes = slopes[slopes <= min(lines[move][1][-1] for move in moves)]
            totals = sum(np.interp(slopes, *lines[move][::-1]) for move in moves)
            shared[moves[0]] = totals, slopes
            chances = np.union1d(lines[parent][0], totals[totals < 1])
            below = np.interp(chances, totals, slopes)
            lines[parent] = chances, np.interp(chances, *lines[parent]) + below
        for parent, moves in self.choices:
            slope = np.interp(z[parent], *shared[moves[0]])
            z[moves] = [np.interp(slope, *lines[move][::-1]) for move in moves]
        return z


# With each card, the first player checks (1) or bets (2), and if a check meets a bet, folds (3) or
# calls (4). The second checks (1) or bets (2) after a check, or else folds (3) or calls (4).
starts = (0, 4, 8)
first = Treeplex([c for k in starts for c in ((0, [k + 1, k + 2]), (k + 1, [k + 3, k + 4]))])
second = Treeplex([(0, [k + move, k + move + 1]) for k in starts for move in (1, 3)])
A = np.zeros((13, 13))
for i, j in permutations(starts, 2):
    win = np.sign(i - j)
    for row, column, gain in ((1, 1, win), (3, 2, -1), (4, 2, 2 * win), (2, 3, 1), (2, 4, 2 * win)):
        A[i + row, j + column] = gain / 6

result = mg.solve_game(A, x_cost=second, y_cost=first, eps=1e-8)
print(result)
assert result.status == "solved" and result.lower <= -1 / 18 <= result.upper

x, y = result.x, result.y
chances = {
    "first bets": y[2::4],
    "first calls": y[4::4] / np.maximum(y[1::4], 1e-9),
    "second bets": x[2::4],
    "second calls": x[4::4],
}
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for place, (name, chance) in enumerate(chances.items()):
    ax.bar(np.arange(3) + 0.2 * place - 0.3, chance, 0.18, label=name)
ax.set_xticks(range(3), ["jack", "queen", "king"])
ax.set(ylabel="chance", title=f"The first player expects {result.upper:.4f} a hand")
figure.legend(loc="outside lower center", ncols=4)
figure.savefig("kuhn_poker.png")

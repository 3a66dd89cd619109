"""A method of your own, raced against the paper's, and then guarded by it."""

import numpy as np

import matvec_games as mg


class FrankWolfe:
    """Moves y towards the row that the best reply to y serves worst."""

    name = "frank-wolfe"

    def iterate(self, game):
        y = game.start_y
        for step in range(1, 10**9):
            gradient = game.rmatvec(y)
            scores = game.matvec(-gradient)
            yield game.candidate(-gradient, scores, y, gradient)
            y = game.ledger.mix(y, 2 / (step + 2), np.eye(1, y.size, scores.argmax())[0])


game = mg.instances.staircase(32, d=256)
methods = [FrankWolfe(), mg.methods.Guarded(FrankWolfe()), "ball-fmm", "subspace"]
race = mg.race(game.A, methods, eps=-game.value / 4, row_norm=1)
print(race)
assert race.results["guarded frank-wolfe"].status == "solved"
mg.plot_history(race).figure.savefig("custom_method.png")

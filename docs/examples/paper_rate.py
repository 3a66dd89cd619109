"""Theorem 1.2, measured: products grow as eps^(-2/3), where mirror prox's grow as 1/eps."""

import matvec_games as mg

staircases = [mg.instances.staircase(steps, d=512) for steps in (8, 16, 32, 64)]
games = [(game.A, -game.value / 4) for game in staircases]
methods = {"Theorem 1.2": mg.BallAcceleration("fmm"), "mirror-prox": "mirror-prox"}

found = mg.sweep(games, methods, seeds=2, row_norm=1)
print(found)
assert found.slope("Theorem 1.2").value < 0.8 < 0.9 < found.slope("mirror-prox").value
found.plot(guide=2 / 3).savefig("paper_rate.png")

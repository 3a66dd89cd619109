"""Semismooth Newton on the primal of a soft margin. A batch shares each pass over X."""

from collections.abc import Iterator

import numpy as np

from ...._compiled import dot
from ...._types import Array, Vector
from ....game import Candidate, Game
from ....rounding import LAST_DIGITS
from .direction import MOST_FACTORED, Directions, Samples
from .plane import Plane

_HELD_BYTES = 1 << 28  # of Hessians; planes beyond that wait their turn
_TINY = 5000  # entries; so small a problem is solved to its last digits, which costs nothing
_MOST_QUIET_STEPS = 150
_AIM = 0.9  # of the allowed gap, which leaves room for the certificate's rounding


def newton(game: Game, W: Array, Y: Array | None) -> Iterator[Candidate]:
    """Start from these planes and, under the hinge, from this y."""
    game.announce("newton")
    problem, view = game.problem, game.oracle.rows()
    costs = [member.losses for member in problem.members]
    losses, (n, d), k = costs[0], game.oracle.shape, len(W)
    origin = np.zeros(d)
    if losses.has_intercept:
        origin = game.oracle.rmatvec(losses.weights / losses.weights.sum())
    template = Directions(
        Samples(view.matrix, losses, origin, game.oracle), float(view.norms.max())
    )
    XW = problem.samples_times(W) if W.any() else np.zeros((k, n))
    planes = [
        Plane(game, cost, W[j], XW[j], None if Y is None else Y[j]) for j, cost in enumerate(costs)
    ]
    if k > 1 and all(np.allclose(p.curvatures, planes[0].curvatures, 0.05, 0) for p in planes):
        # Planes that start alike share the first Hessian.
        template.direction(np.zeros(d), planes[0].curvatures, planes[0].penalty)
    finders: dict[int, Directions] = {}
    room = max(1, _HELD_BYTES // (16 * min(d, MOST_FACTORED) ** 2))
    quiet_steps = _MOST_QUIET_STEPS if n * d <= _TINY else 0
    aim, working = _AIM, list(range(k))
    while True:
        descents = _descents(game, [planes[j] for j in working], origin)
        lower, upper = (np.array([getattr(p, side) for p in planes]) for side in ("lower", "upper"))
        allowed = LAST_DIGITS * upper if quiet_steps else aim * game.targets(lower)
        left = [
            j for j in range(k) if upper[j] - lower[j] > allowed[j] and not planes[j].has_stalled
        ]
        quiet_steps = max(quiet_steps - 1, 0) if left else 0
        if not quiet_steps:
            W, Y = np.array([p.best_w for p in planes]), np.array([p.best_y for p in planes])
            yield game.joint_candidate(W, upper, Y, lower)
        if not left:  # the run goes on only if the proof fell short of the claim
            if aim < LAST_DIGITS or any(plane.has_stalled for plane in planes):
                return
            aim, working = aim / 10, list(range(k))
            continue
        moving = [j for j in left[:room] if j in working]
        finders = {j: finders.get(j) or template.copy() for j in moving}
        found = dict(zip(working, descents, strict=True))
        if moving:
            _step(game, [(planes[j], finders[j], found[j]) for j in moving])
        working = left[:room]


def _descents(game: Game, planes: list[Plane], origin: Vector) -> list[Vector]:
    """Score each plane, and return minus its gradient."""

    def images(some: list[Plane]) -> Array:
        weights = np.array([plane.signs * plane.y for plane in some])
        # The classes' sums agree only to rounding, which a large offset would magnify.
        return game.problem.transposed_times(weights) - np.outer(weights.sum(axis=1), origin)

    descents, narrowed = [], []
    for j, (plane, image) in enumerate(zip(planes, images(planes), strict=True)):
        descents.append(image - plane.w)
        plane.score(dot(image, image))
        if plane.tighten(dot(descents[j], descents[j])):
            narrowed.append(j)
    if narrowed:
        for j, image in zip(narrowed, images([planes[j] for j in narrowed]), strict=True):
            descents[j] = image - planes[j].w
    return descents


def _step(game: Game, moves: list[tuple[Plane, Directions, Vector]]) -> None:
    directions = np.array(
        [c.direction(g, plane.curvatures, plane.penalty) for plane, c, g in moves]
    )
    changes = game.problem.samples_times(directions)
    for (plane, _, _), direction, change in zip(moves, directions, changes, strict=True):
        plane.move(direction, change)

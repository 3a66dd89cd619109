"""The sentence that explains each way a run can end."""

import math

from .._types import Array
from ..game import Game
from .certificate import Certificate
from .result import Status
from .stalling import NEAR_ROUNDING
from .verdict import Verdict

_NAMED_COLUMNS = 8


def named_columns(columns: Array) -> str:
    names = ", ".join(map(str, columns[:_NAMED_COLUMNS]))
    more = f" and {columns.size - _NAMED_COLUMNS} more" if columns.size > _NAMED_COLUMNS else ""
    return f"column{'s' * (columns.size > 1)} {names}{more} (counting from 0)"


def message(status: Status, game: Game, certificate: Certificate, verdict: Verdict) -> str:
    upper, lower = certificate.upper.value, certificate.lower.value
    if status == Status.solved:
        if upper - lower <= game.tolerance.at(lower, game.state.payoffs.spread):
            return "The gap is within the tolerance."
        if verdict.is_zero:
            within = max(verdict.zero_floor, -lower)
            return f"The value is 0 to within {within:.1e}, so x = 0 is optimal."
        return f"The gap is {upper - lower:.1e}, which counts as none beside the problem's size."
    if status == Status.stopped:
        return "The callback stopped the run; pass this result as warm_start to go on."
    if status != Status.stalled:
        limit = "max_matvecs" if status == Status.matvec_limit else "time_limit"
        return f"The run reached {limit}; raise it, or pass this result as warm_start."
    return game.state.report.obstacle or _why_stalled(game, upper, lower, certificate, verdict)


def _why_stalled(
    game: Game, upper: float, lower: float, certificate: Certificate, verdict: Verdict
) -> str:
    if noise := game.oracle.noise:
        return (
            f"With noise of {noise:.1e}, the finest gap within reach is about "
            f"{upper - lower:.1e}; ask for a looser tolerance, or compute more precisely."
        )
    if (columns := verdict.doubtful_columns) is not None and not upper < 0:
        if not columns.size:
            return (
                "float64 cannot settle whether the value is 0, since the samples lie too far from "
                "the origin for their Gram matrix to tell them apart; centre them."
            )
        return (
            "float64 cannot settle whether the value is 0, because of the units or offsets of "
            f"{named_columns(columns)}; centre and rescale the columns."
        )
    accuracy = max(verdict.resolution, game.state.goal.rounding)
    if certificate.target < NEAR_ROUNDING * accuracy and math.isfinite(upper - lower):
        if not game.problem.space.has_coordinates:
            return (
                f"The bounds are accurate only to about {accuracy:.1e}, since "
                "squaring A into its Gram matrix halves the digits; ask for a looser tolerance."
            )
        return (
            f"The products are accurate only to about {accuracy:.1e}; "
            "ask for a looser tolerance, or compute them more precisely."
        )
    return "The gap stopped shrinking; try a looser tolerance, another method or more memory."

"""The sentence that explains each way a run can end."""

import math

from .._types import Array
from ..game import Game
from .certificate import Certificate
from .diagnosis import Diagnosis, Finding
from .result import Status
from .stalling import NEAR_ROUNDING
from .zero_margin import ZeroMargin

_NAMED_COLUMNS = 8


def named_columns(columns: Array) -> str:
    names = ", ".join(map(str, columns[:_NAMED_COLUMNS]))
    more = f" and {columns.size - _NAMED_COLUMNS} more" if columns.size > _NAMED_COLUMNS else ""
    return f"column{'s' * (columns.size > 1)} {names}{more} (counting from 0)"


def why_solved(game: Game, certificate: Certificate, zero_margin: ZeroMargin) -> str:
    upper, lower = certificate.upper.value, certificate.lower.value
    if upper - lower <= game.tolerance.at(lower, game.state.payoffs.spread):
        return "The gap is within the tolerance."
    if zero_margin.is_proved:
        return (
            f"The value is 0 to within {max(zero_margin.floor, -lower):.1e}, so x = 0 is optimal."
        )
    return f"The gap is {upper - lower:.1e}, which counts as none beside the products' rounding."


def why_cut_short(status: Status) -> str:
    if status == Status.stopped:
        return "The callback stopped the run; pass this result as warm_start to go on."
    limit = "max_matvecs" if status == Status.matvec_limit else "time_limit"
    return f"The run reached {limit}; raise it, or pass this result as warm_start."


def why_converged(radius: float | None) -> str:
    if radius is None:
        return "The gap is within the tolerance, but for the allowance for float32's rounding."
    return (
        f"The objective is within the tolerance of the least within {radius:.3g} of x. Rounded "
        "products cannot show that for every x, so the lower bound is weak."
    )


def why_unsolvable(diagnosis: Diagnosis, upper: float) -> str | None:
    if diagnosis.finding is Finding.unbounded:
        return (
            "The problem seems unbounded: the objective keeps falling as x grows. "
            "Bound x, or make its penalty larger."
        )
    if upper < math.inf or diagnosis.residual == math.inf:
        return None
    is_infeasible = diagnosis.finding is Finding.infeasible
    verdict = "probably no x can meet it" if is_infeasible else "that may be only rounding"
    return (
        "No x was found that meets the bound on A @ x. The nearest, which is returned, "
        f"misses it by {diagnosis.residual:.3g}, and {verdict}. For a proof, loosen the bound "
        "by more than that."
    )


def why_refuted(excess: float) -> str:
    return (
        "The products that the method claimed differ from the oracle's, by enough to move a bound "
        f"by {excess:.3g}. Give game.candidate the products of the very x and y beside them."
    )


def why_stalled(game: Game, certificate: Certificate, zero_margin: ZeroMargin) -> str:
    upper, lower = certificate.upper.value, certificate.lower.value
    if noise := game.oracle.noise:
        return (
            f"With noise of {noise:.1e}, the finest gap within reach is about "
            f"{upper - lower:.1e}; ask for a looser tolerance, or compute more precisely."
        )
    if (columns := zero_margin.doubtful_columns) is not None and not upper < 0:
        if not columns.size:
            return (
                "float64 cannot settle whether the value is 0, since the samples lie too far from "
                "the origin for their Gram matrix to tell them apart; centre them."
            )
        return (
            "float64 cannot settle whether the value is 0, because of the units or offsets of "
            f"{named_columns(columns)}; centre and rescale the columns."
        )
    accuracy = max(certificate.resolution, game.state.goal.rounding)
    if certificate.target < NEAR_ROUNDING * accuracy and math.isfinite(upper - lower):
        if not game.problem.space.has_coordinates:
            return (
                f"The bounds are accurate only to about {accuracy:.1e}, since "
                "squaring A into its Gram matrix halves the digits; ask for a looser tolerance."
            )
        return (
            f"Rounding in the products leaves the objective uncertain by about {accuracy:.1e}; "
            "ask for a looser tolerance, or compute them more precisely."
        )
    return "The gap stopped shrinking; try a looser tolerance, another method or more memory."

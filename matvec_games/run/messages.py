"""The sentence that explains each way a run can end."""

from .._types import Array
from .certificate import Certificate
from .result import Status
from .stalling import NEAR_ROUNDING

_NAMED_COLUMNS = 8


def named_columns(columns: Array) -> str:
    names = ", ".join(map(str, columns[:_NAMED_COLUMNS]))
    more = f" and {columns.size - _NAMED_COLUMNS} more" if columns.size > _NAMED_COLUMNS else ""
    return f"column{'s' * (columns.size > 1)} {names}{more} (counting from 0)"


def message(status: Status, certificate: Certificate, noise: float, is_gram: bool) -> str:
    if status == Status.solved:
        if certificate.gap <= certificate.target:
            return "The gap is within the tolerance."
        return f"The value is 0 to within {certificate.zero_floor:.1e}, so x = 0 is optimal."
    if status == Status.stopped:
        return "The callback stopped the run; pass this result as warm_start to go on."
    if status != Status.stalled:
        limit = "max_matvecs" if status == Status.matvec_limit else "time_limit"
        return f"The run reached {limit}; raise it, or pass this result as warm_start."
    if noise:
        return (
            f"With noise of {noise:.1e}, the finest gap within reach is about "
            f"{certificate.gap:.1e}; ask for a looser tolerance, or compute more precisely."
        )
    if certificate.doubtful_columns.size and not certificate.upper.value < 0:
        return (
            "float64 cannot settle whether the value is 0, because of the units or offsets of "
            f"{named_columns(certificate.doubtful_columns)}; centre and rescale the columns."
        )
    if certificate.target < NEAR_ROUNDING * certificate.resolution:
        if is_gram:
            return (
                f"The bounds are accurate only to about {certificate.resolution:.1e}, since "
                "squaring A into its Gram matrix halves the digits; ask for a looser tolerance."
            )
        return (
            f"The products are accurate only to about {certificate.resolution:.1e}; "
            "ask for a looser tolerance, or compute them more precisely."
        )
    return "The gap stopped shrinking; try a looser tolerance, another method or more memory."

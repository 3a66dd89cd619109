"""What to tell a user whose products contradict each other."""

from .._types import LinearMap, Vector
from ..rounding import RESCALING
from .base import Oracle
from .protocol import InconsistentOracleError


def rescaling_error(product: LinearMap, query: Vector, answer: Vector) -> Vector:
    """Noise shows in this, and a wrong adjoint does not."""
    return product(RESCALING * query) / RESCALING - answer


def _about_threads(oracle: Oracle) -> str:
    advice = ". With workers=, calls must be safe in threads, and share no buffer"
    return advice if oracle.traits.is_concurrent else ""


def wrong_adjoint(oracle: Oracle, left: float, right: float) -> InconsistentOracleError:
    if oracle.traits.is_gram:
        return InconsistentOracleError(
            f"K is not symmetric: y . (K x) = {left:.10g} but (K y) . x = {right:.10g}"
        )
    return InconsistentOracleError(
        f"the adjoint does not match: y . (A @ x) = {left:.10g} but (A.T @ y) . x = "
        f"{right:.10g}. {oracle.adjoint_advice}{_about_threads(oracle)}"
    )


def inexact(oracle: Oracle, noise: float, left: float, right: float) -> InconsistentOracleError:
    remedy = 'declare it, as in as_oracle(A, noise=1e-3) or as_oracle(A, noise="auto")'
    if oracle.traits.noise:
        remedy = f"declare more than noise={noise:.3g}"
    if oracle.traits.per_call > 1:
        remedy += ". Check too that a block's columns are multiplied one by one"
    return InconsistentOracleError(
        f"the products do not repeat, so they fail the adjoint test ({left:.10g} against "
        f"{right:.10g}). If that is rounding or noise, {remedy}. Otherwise make the operator "
        f"linear, and keep it the same during the run{_about_threads(oracle)}"
    )


def not_semidefinite(square: float) -> InconsistentOracleError:
    return InconsistentOracleError(
        f"K is not positive semidefinite: q . (K q) = {square:.3g} for a q of length 1, "
        "so it is the Gram matrix of no vectors"
    )

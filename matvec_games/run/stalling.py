"""Tells when a run has stopped getting anywhere."""

from ..game.pace import Pace

NEAR_ROUNDING = 30
"""A gap within this many roundings is at the end of what float64 can show."""

_PROGRESS = 0.999  # of the last gap that counted as progress
_PROGRESS_IF_UNREACHABLE = (
    0.3  # where the target is out of reach, only fast convergence is worth its time
)
# Steps without progress: at least so many, or so many times the steps that led to the last.
_PATIENCE, _PATIENCE_FACTOR = 5000, 10
_PATIENCE_IF_UNREACHABLE = 2000
_PATIENCE_NEAR_ROUNDING, _FACTOR_NEAR_ROUNDING = 30, 0.25


class StallWatch:
    """Judges progress by steps, never by the clock, so that runs repeat."""

    def __init__(self) -> None:
        self._pace, self._passes = Pace(), 0.0

    def has_stalled(
        self,
        gap: float,
        target: float,
        resolution: float,
        noise: float,
        passes: float,
        steps: float,
    ) -> bool:
        """`noise` is the part of the gap that no method can close.

        `passes` is the rows read over n: a sampling method's steps are few and very long.
        `steps` is those taken, since a first-order method offers only some.
        """
        pace = self._pace
        resolution = max(resolution, noise / NEAR_ROUNDING)  # answers wander by the noise
        gap, is_unreachable = gap - noise, target - noise < (resolution if not noise else 0)
        if is_unreachable and noise and gap <= noise / 2:
            return True
        pace.share = (_PROGRESS_IF_UNREACHABLE if is_unreachable else _PROGRESS) * (
            pace.gap > resolution
        )
        if not pace.record(max(gap, 0.0), max(pace.spent + 1, steps)).idle:
            self._passes = passes
        if is_unreachable and passes - self._passes > _PATIENCE_IF_UNREACHABLE:
            return True
        if gap <= NEAR_ROUNDING * max(resolution, noise * is_unreachable):
            patience = max(_PATIENCE_NEAR_ROUNDING, _FACTOR_NEAR_ROUNDING * pace.improved_at)
        elif is_unreachable:
            patience = _PATIENCE_IF_UNREACHABLE
        else:
            patience = max(_PATIENCE, _PATIENCE_FACTOR * pace.improved_at)
        return pace.idle > patience

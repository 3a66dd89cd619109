"""The progress bar: the gap against its target, and an estimate of the products left."""

import math
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .result import Progress

_FORMAT = "{desc}{n:,} products in {elapsed}{postfix}"
_EARLIEST = 16  # products, before which there is no trend
_MOST_DOUBLINGS = 20  # a longer forecast says nothing


class Trend:
    """Forecasts from the falls of log(gap / target) over the last two doublings of products.

    Equal falls are a power law, and a second fall twice the first is linear convergence. The
    forecast follows the curve log gap = a - b products^p between those two.
    """

    def __init__(self) -> None:
        self._products: list[int] = []
        self._heights: list[float] = []

    def add(self, now: Progress) -> None:
        is_new = not self._products or now.matvecs > 1.01 * self._products[-1]
        if is_new and 0 < now.target < now.gap < math.inf:
            self._products.append(now.matvecs)
            self._heights.append(math.log(now.gap / now.target))

    def total(self) -> float | None:
        """The products that the whole run will take, or None if the gap does not say."""
        if not self._products or (spent := self._products[-1]) < _EARLIEST:
            return None
        places = (max(bisect_right(self._products, spent / part) - 1, 0) for part in (4, 2, 1))
        early, middle, height = (self._heights[place] for place in places)
        if (fall := middle - height) <= 0:
            return None
        power = min(max(math.log2(fall / (early - middle)), 1e-3), 1) if early > middle else 1
        doublings = math.log2(1 + height / fall * (1 - 2**-power)) / power
        return spent * 2**doublings if doublings < _MOST_DOUBLINGS else None


def _state(now: Progress, trend: Trend, budget: int | None) -> str:
    text = f"gap {max(now.gap, 0):.1e}"
    if math.isfinite(now.target):
        text += f", target {now.target:.1e}"
    if now.row_reads:  # such a run's cost is not in its products
        return f"{text}, {now.row_reads:,} rows read"
    if now.gap > now.target and (total := trend.total()):
        text += f", about {float(f'{max(total - now.matvecs, 1):.2g}'):,.0f} left"
    return text + (f", limit {budget:,}" if budget else "")


_shared: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def shared_bar(is_shown: bool) -> Iterator[Callable[[str], None]]:
    """Make the runs inside draw one bar, which sums their products.

    It yields a function that sets the bar's title. A run on another thread joins the bar only if
    that thread runs in `contextvars.copy_context()`.
    """
    if not is_shown or _shared.get() is not None:
        yield lambda _: None
        return
    from tqdm import tqdm

    is_hidden = sys.stderr is None  # as under pythonw
    with tqdm(bar_format=_FORMAT, miniters=0, dynamic_ncols=True, disable=is_hidden) as bar:
        token = _shared.set(bar)
        try:
            yield lambda title: bar.set_description_str(f"{title}: ", refresh=False)
        finally:
            _shared.reset(token)


@contextmanager
def progress_bar(is_shown: bool, products: int | None) -> Iterator[Callable[[Progress], None]]:
    """Yields the function that draws a state of the run, on standard error."""
    if not is_shown:
        yield lambda _: None
        return
    with shared_bar(True):
        bar, trend, drawn = _shared.get(), Trend(), 0

        def show(now: Progress) -> None:
            nonlocal drawn
            trend.add(now)
            bar.set_postfix_str(_state(now, trend, products), refresh=False)
            bar.update(now.matvecs - drawn)
            drawn = now.matvecs

        yield show

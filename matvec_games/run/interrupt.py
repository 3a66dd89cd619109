"""The last lines of the traceback after Ctrl-C."""

import math
import os

from .result import Result


def note_interrupt(
    error: BaseException, result: Result, checkpoint: str | os.PathLike[str] | None
) -> None:
    """Say what was kept, and how to go on. Other errors are left as they are."""
    if not isinstance(error, KeyboardInterrupt):
        return
    advice = "The same call starts afresh."
    if math.isfinite(result.gap):
        error.add_note(
            f"Kept: the best pair after {result.counts.matvecs:,} products, with a gap of "
            f"{result.gap:.3g}, as this error's .result (at a prompt, sys.last_value.result)."
        )
        advice = (
            "To go on, pass that result as warm_start to the function that you called. "
            "An estimator cannot take it, so its fit must start again."
        )
    else:
        error.add_note("The run had no pair to keep yet.")
    if checkpoint is not None:
        advice = f"To go on, repeat the call: its progress is in {os.fspath(checkpoint)}."
    error.add_note(advice)

"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .result import Progress


@contextmanager
def progress_bar(is_shown: bool, products: int | None) -> Iterator[Callable[[Progress], None]]:
    """Yields the function that draws a state of the run, on standard error."""
    if not is_shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=products, unit=" products", miniters=0) as bar:

        def show(progress: Progress) -> None:
            bar.set_postfix_str(f"gap {max(progress.gap, 0):.2e}", refresh=False)
            bar.update(progress.matvecs - bar.n)

        yield show

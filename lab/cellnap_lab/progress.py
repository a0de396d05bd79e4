"""Progress on standard error: a bar on a terminal, and a log line now and then elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

OnProgress = Callable[[float], None]
"""Takes the share of the work that is done."""

_DRAW_EVERY_S = 0.1
_LOG_EVERY_S = 5.0


@contextmanager
def showing_progress(activity: str) -> Iterator[OnProgress]:
    """`activity` is a few lower-case words of ours, such as "comparing"."""
    console = Console(stderr=True)
    if not console.is_interactive:
        log = structlog.get_logger()
        yield _at_most_every(
            _LOG_EVERY_S, lambda share: log.info(activity, done_pct=round(100 * share))
        )
        return
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    # Refreshing by itself would take a thread, and the runs are forked.
    with Progress(*columns, console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(activity[:1].upper() + activity[1:], total=1.0)
        yield _at_most_every(
            _DRAW_EVERY_S, lambda share: bar.update(task, completed=share, refresh=True)
        )


def _at_most_every(interval_s: float, show: OnProgress) -> OnProgress:
    shown_at = time.monotonic()

    def perhaps_show(share: float) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at >= interval_s:
            shown_at = time.monotonic()
            show(share)

    return perhaps_show

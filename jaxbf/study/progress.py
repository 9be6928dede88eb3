"""Progress with time left: a bar on a terminal or in a notebook, and lines in a log."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15


@contextlib.contextmanager
def show(name: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of further trials finished."""
    console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
    live = console.is_terminal or console.is_jupyter
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}/{task.total:,.0f} trials"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
        disable=not (live and shown),
    )
    task = bar.add_task(name, total=total, completed=done, left="compiling")
    first: tuple[float, int] | None = None
    last_line = -float("inf")

    def advance(trials: int) -> None:
        nonlocal done, first, last_line
        done, now = done + trials, time.monotonic()
        # The first chunk pays for compilation, so the pace is taken from there on.
        first = first or (now, done)
        left = "estimating the time left"
        if done > first[1] or done == total:
            seconds = (total - done) * (now - first[0]) / max(1, done - first[1])
            left = f"{datetime.timedelta(seconds=round(seconds))} left"
        bar.update(task, completed=done, left=left)
        if not live and (done == total or now - last_line >= _SECONDS_BETWEEN_LINES):
            last_line = now
            console.print(f"{name}: {done:,}/{total:,} trials, {left}", soft_wrap=True)

    if not live:
        console.print(f"{name}: {done:,}/{total:,} trials, compiling", soft_wrap=True)
    with bar:
        yield advance

"""Progress with time left: a bar on a terminal or in a notebook, and lines in a log."""

import contextlib
import datetime
import html
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15.0
_SECONDS_BETWEEN_REDRAWS = 0.2

_Update = Callable[[int, str], None]
"""Takes the number of trials done, and words on the time left."""


@contextlib.contextmanager
def show(name: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of further trials finished."""
    console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
    display: Callable[..., contextlib.AbstractContextManager[_Update]] = _lines
    pause = _SECONDS_BETWEEN_LINES
    if shown and (console.is_jupyter or console.is_terminal):
        display, pause = _cell if console.is_jupyter else _bar, _SECONDS_BETWEEN_REDRAWS
    first: tuple[float, int] | None = None
    last_update = -float("inf")

    def advance(trials: int) -> None:
        nonlocal done, first, last_update
        done, now = done + trials, time.monotonic()
        # The first chunk pays for compilation, so the pace is taken from there on.
        first = first or (now, done)
        left = "estimating the time left"
        if done > first[1] or done == total:
            seconds = (total - done) * (now - first[0]) / max(1, done - first[1])
            left = f"{datetime.timedelta(seconds=round(seconds))} left"
        if done == total or now - last_update >= pause:
            last_update = now
            update(done, left)

    with display(console, name, total) as update:
        update(done, "compiling")
        yield advance


def _line(name: str, done: int, total: int, left: str) -> str:
    return f"{name}: {done:,}/{total:,} trials, {left}"


@contextlib.contextmanager
def _lines(console: Console, name: str, total: int) -> Iterator[_Update]:
    def update(done: int, left: str) -> None:
        if not console.quiet:  # A quiet console still leaves empty outputs in a notebook.
            console.print(_line(name, done, total, left), soft_wrap=True)

    yield update


@contextlib.contextmanager
def _bar(console: Console, name: str, total: int) -> Iterator[_Update]:
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}/{task.total:,.0f} trials"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
    ) as bar:
        task = bar.add_task(name, total=total, left="")
        yield lambda done, left: bar.update(task, completed=done, left=left)


@contextlib.contextmanager
def _cell(_: Console, name: str, total: int) -> Iterator[_Update]:
    """One output, redrawn in place. rich's own bar would need ipywidgets."""
    from IPython.display import display

    output = display({"text/plain": name}, raw=True, display_id=True)

    def update(done: int, left: str) -> None:
        line = _line(name, done, total, left)
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(line)}'
        output.update({"text/plain": line, "text/html": bar}, raw=True)

    yield update

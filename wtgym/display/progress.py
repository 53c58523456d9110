"""A progress bar, on standard error or in a notebook."""

import contextlib
import html
import time
from collections.abc import Callable, Iterator

from wtgym.display.notebook import LiveOutput, in_notebook

_REDRAW_SECONDS = 0.2


def progress_bar(
    label: str, total: float, show: bool, done: float = 0
) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    """A progress bar, which is drawn only on a terminal or in a notebook.

    Args:
        label: the text beside it.
        total: the amount of work in all, in any unit.
        show: whether to draw it at all.
        done: the amount that is finished at the start.

    Returns:
        A context manager, which gives a function that advances the bar by an amount.
    """
    if not show:
        return contextlib.nullcontext(lambda amount: None)
    return (_in_notebook if in_notebook() else _on_terminal)(label, total, done)


@contextlib.contextmanager
def _on_terminal(label: str, total: float, done: float) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)  # type: ignore[arg-type]
        yield lambda amount: bar.advance(task, amount)


@contextlib.contextmanager
def _in_notebook(label: str, total: float, done: float) -> Iterator[Callable[[float], None]]:
    output, drawn = LiveOutput(), -_REDRAW_SECONDS

    def advance(amount: float) -> None:
        nonlocal done, drawn
        done += amount
        if time.monotonic() - drawn >= _REDRAW_SECONDS:
            drawn, share = time.monotonic(), min(done / (total or 1), 1)
            bar = f'{html.escape(label)} <progress value="{share:.3f}"></progress> {share:.0%}'
            output.show({"text/html": bar, "text/plain": f"{label} {share:.0%}"})

    advance(0)
    try:
        yield advance
    finally:
        output.show({"text/html": "", "text/plain": ""})

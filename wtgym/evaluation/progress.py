"""A progress bar on standard error."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(label: str, total: float, show: bool, done: float = 0) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the bar. The bar is drawn only on a terminal or in a notebook."""
    if not show:
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)  # type: ignore[arg-type]
        yield lambda amount: bar.advance(task, amount)

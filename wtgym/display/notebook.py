"""An output in a notebook that is replaced in place. It needs no widgets."""

import sys
from collections.abc import Mapping
from typing import Any


def in_notebook() -> bool:
    """Whether this is an IPython kernel, as under Jupyter, Colab and VS Code."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


class LiveOutput:
    """Appears in the cell that first shows something, and again in each later cell that does."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._cell: object = None

    def show(self, bundle: Mapping[str, object]) -> None:
        """Replace what is shown by `bundle`, which maps MIME types to content."""
        ipython = sys.modules["IPython"]
        cell = ipython.get_ipython().execution_count
        if self._handle is None or cell != self._cell:
            self._handle, self._cell = ipython.display.display(bundle, raw=True, display_id=True), cell
        else:
            self._handle.update(bundle, raw=True)

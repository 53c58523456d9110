"""An agent in a Python file, which is imported with its own neighbours."""

import contextlib
import hashlib
import importlib.util
import sys
import threading
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wtgym.adapters.builders import fresh

_IMPORTING = threading.RLock()
_AGENT_FOLDERS: list[Path] = []
_NEIGHBOURS: dict[str, tuple[Path, bytes]] = {}
"""The file and text of each module that an agent file has imported from beside it."""
_LOADED: set[str] = set()


@contextlib.contextmanager
def _own_siblings(folder: Path) -> Iterator[None]:
    """Let a file import its neighbours, and not another agent file's neighbours of the same names."""
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
            file = Path(getattr(module, "__file__", None) or "")
            others = [other for other in _AGENT_FOLDERS if other != folder]
            if any(file == other / f"{top}.py" or file.is_relative_to(other / top) for other in others):
                del sys.modules[name]
    if folder not in _AGENT_FOLDERS:
        _AGENT_FOLDERS.append(folder)
        sys.path.append(str(folder))  # For what the agent imports later, inside its methods.
    sys.path.insert(0, str(folder))
    before = set(sys.modules)
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
            if file.suffix == ".py" and (file == folder / f"{top}.py" or file.is_relative_to(folder / top)):
                _NEIGHBOURS[name] = file, file.read_bytes()


def forget_if_edited() -> None:
    """Have agent files imported anew if a neighbour has been edited, as they are when edited themselves."""
    with _IMPORTING:
        edited = [
            file for file, text in _NEIGHBOURS.values() if not file.is_file() or file.read_bytes() != text
        ]
        if edited:
            for file in edited:  # Python takes bytecode as fresh after an edit of one size within a second.
                with contextlib.suppress(OSError):
                    Path(importlib.util.cache_from_source(str(file))).unlink()
            for name in (*_NEIGHBOURS, *_LOADED):
                sys.modules.pop(name, None)
            _NEIGHBOURS.clear()
            _LOADED.clear()


@dataclass(frozen=True)
class InFile:
    """Carries the file's text, so that workers need no shared file system and see no later edit."""

    path: str
    source: bytes
    attribute: str

    def module(self) -> types.ModuleType:
        name = f"wtgym_agent_{hashlib.sha256(self.path.encode() + self.source).hexdigest()[:16]}"
        with _IMPORTING:
            if name not in sys.modules:
                module = sys.modules[name] = types.ModuleType(name)
                module.__file__ = self.path
                _LOADED.add(name)
                try:
                    with _own_siblings(Path(self.path).parent):
                        exec(compile(self.source, self.path, "exec"), vars(module))
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def __call__(self) -> Any:
        return fresh(getattr(self.module(), self.attribute))

"""An agent in a Python file, which is imported with its own neighbours."""

import contextlib
import hashlib
import sys
import threading
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from wtgym.adapters.objects.holdings import is_users_module

_IMPORTING = threading.RLock()
_PREFIX = "wtgym_agent_"


@dataclass
class _Imports:
    """What the agent files of one folder have put on `sys.path`, and have imported from there."""

    paths: list[str]
    modules: dict[str, types.ModuleType] = field(default_factory=dict)
    in_use: bool = False


_BY_FOLDER: dict[Path, _Imports] = {}


def _comes_from(name: str, module: object, folders: list[str]) -> bool:
    own = getattr(module, "__dict__", {})
    places, top = [own.get("__file__"), *(own.get("__path__") or ())], name.partition(".")[0]
    roots = [Path(folder).resolve() / part for folder in folders for part in (top, f"{top}.py")]
    return any(Path(place).resolve().is_relative_to(root) for place in filter(None, places) for root in roots)


@contextlib.contextmanager
def _own_imports(folder: Path) -> Iterator[None]:
    """Within this, a name such as `model` is that folder's module, and no other agent's or the caller's."""
    with _IMPORTING:
        own = _BY_FOLDER.setdefault(folder, _Imports([str(folder)]))
        if own.in_use:
            yield
            return
        tops = {path.stem for path in folder.glob("*") if path.suffix in (".py", "")} - {"__main__"}
        hidden = {
            name: sys.modules.pop(name)
            for name in list(sys.modules)
            if name in own.modules
            or (
                name.partition(".")[0] in tops
                and is_users_module(name)
                and not _comes_from(name, sys.modules[name], own.paths)
            )
        }
        before, path, writing = set(sys.modules), list(sys.path), sys.dont_write_bytecode
        sys.modules.update(own.modules)
        # Python takes bytecode as fresh after an edit of one size within a second.
        sys.path[:0], sys.dont_write_bytecode, own.in_use = own.paths, True, True
        try:
            yield
        finally:
            own.paths = [p for p in dict.fromkeys(sys.path) if p in own.paths or p not in path]
            new = [
                name
                for name in sys.modules.keys() - before
                if name in own.modules or _comes_from(name, sys.modules[name], own.paths)
            ]
            own.modules = {name: sys.modules.pop(name) for name in new}
            sys.path[:], sys.dont_write_bytecode, own.in_use = path, writing, False
            sys.modules.update(hidden)


def forget_agent_files() -> None:
    """Have them imported anew, since their neighbours, or the weights that they load, may have changed."""
    with _IMPORTING:
        _BY_FOLDER.clear()
        for name in [name for name in sys.modules if name.startswith(_PREFIX)]:
            del sys.modules[name]


@dataclass(frozen=True)
class InFile:
    """Carries the file's text, so that workers need no shared file system and see no later edit."""

    path: str
    source: bytes
    attribute: str

    def isolated(self) -> contextlib.AbstractContextManager[None]:
        """What the agent is built and played within."""
        return _own_imports(Path(self.path).parent)

    def module(self) -> types.ModuleType:
        name = f"{_PREFIX}{hashlib.sha256(self.path.encode() + self.source).hexdigest()[:16]}"
        with self.isolated():
            if name not in sys.modules:
                module = sys.modules[name] = types.ModuleType(name)
                module.__file__ = self.path
                try:
                    exec(compile(self.source, self.path, "exec"), vars(module))
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def __call__(self) -> object:
        return getattr(self.module(), self.attribute)

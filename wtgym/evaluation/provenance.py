"""What made a result."""

import contextlib
import platform
import sys
from importlib import metadata
from pathlib import Path

from wtgym._shell import command_line


def provenance(*packages: str) -> dict[str, str]:
    """The running command, and the versions of Python, of the core packages and of `packages`.

    Args:
        *packages: the names of other distributions. One that is not installed is left out.

    Returns:
        "command", "python" and each package's name, with its text.
    """
    program = Path(sys.argv[0] if sys.argv else "")
    name = program.parent.name if program.name == "__main__.py" else program.name
    made = {"command": command_line([name or "python", *sys.argv[1:]]), "python": platform.python_version()}
    for package in ("wtgym", "gymnasium", "numpy", "numba", "scipy", *packages):
        with contextlib.suppress(metadata.PackageNotFoundError):
            made[package] = metadata.version(package)
    return made

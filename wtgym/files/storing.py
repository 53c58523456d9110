"""Writing files so that nothing is lost, and checking the version of what is read back."""

import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wtgym._errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave at `path` either what was there or all of `content`, even after a kill or a full disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def refuse_to_replace(folder: Path, names: Iterable[str], advice: str = "Choose another folder.") -> None:
    """Raise if writing `names` into `folder` would replace something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but a folder is needed.")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which would be replaced. {advice}")


def refuse_other_experiment(folder: Path, stored: dict[str, Any], definition: dict[str, Any]) -> None:
    """Raise unless what `folder` has stored agrees with every entry of `definition`."""
    differing = [key for key, value in definition.items() if stored.get(key) != value]
    if differing:
        raise InputError(
            f"{folder} holds another experiment, which differs in its {', '.join(differing)}. "
            "Choose another folder, or repeat that experiment's command to resume it."
        )


def to_json(document: Any) -> str:
    """Strict JSON, with NumPy arrays and numbers as lists and numbers."""
    try:
        return json.dumps(document, default=lambda array: array.tolist(), allow_nan=False)
    except ValueError:
        raise InputError("a result is too large or is not a number, so JSON cannot hold it.") from None


def parse_versioned(text: str | bytes, source: object, newest: int) -> dict[str, Any]:
    """Parse a JSON document of ours whose `format` is at most `newest`."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is damaged: it is not JSON ({error}).") from None
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{source} was not written by wtgym: it has no format number.")
    if version > newest:
        raise InputError(
            f"{source} has format {version}, but this wtgym reads up to {newest}. Upgrade wtgym."
        )
    return dict(document)

"""Writing files so that nothing is lost, and checking the version of what is read back."""

import json
import os
import sys
import time
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wtgym._errors import InputError

_PAUSES_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave at `path` either what was there or all of `content`, even after a kill or a full disk.

    Args:
        path: the file. Missing folders are made.
        content: text, which is written as UTF-8, or bytes.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, in place of any file at `target`.

    Windows refuses while any program has either open, so a brief reader or a virus scanner is waited for.
    """
    for pause in (*_PAUSES_SECONDS, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if pause is None:
                cause = f"{str(error.strerror).rstrip('.')}. If another program has it open, close it there"
                raise PermissionError(error.errno, cause, str(target)) from error
            time.sleep(pause)


def refuse_to_replace(folder: Path, names: Iterable[str], advice: str = "Choose another folder.") -> None:
    """Raise `InputError` if writing some files would replace anything.

    Args:
        folder: where they are to go. It need not exist.
        names: the files' names.
        advice: the sentence with which the error ends.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but a folder is needed.")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which would be replaced. {advice}")


def refuse_other_experiment(
    folder: Path, stored: Mapping[str, object], definition: Mapping[str, object]
) -> None:
    """Raise `InputError` unless a folder holds the experiment that is to be resumed.

    Args:
        folder: named in the error.
        stored: the settings that were read from it.
        definition: the settings wanted now, each of which `stored` must have.
    """
    differing = [key for key, value in definition.items() if stored.get(key) != value]
    if differing:
        raise InputError(
            f"{folder} holds another experiment, which differs in its {', '.join(differing)}. "
            "Choose another folder, or repeat that experiment's command to resume it."
        )


def to_json(document: object) -> str:
    """Write strict JSON, and raise `InputError` for NaN or an infinity, which it cannot hold.

    Args:
        document: plain values, among which NumPy's arrays and numbers become lists and numbers.

    Returns:
        The text, on one line.
    """
    try:
        return json.dumps(document, default=lambda array: array.tolist(), allow_nan=False)
    except ValueError:
        raise InputError("a result is too large or is not a number, so JSON cannot hold it.") from None


def parse_versioned(text: str | bytes, source: object, newest: int) -> dict[str, Any]:
    """Parse a JSON object that has a `format` number, and raise `InputError` if it is damaged or too new.

    Args:
        text: the JSON.
        source: what errors call it, such as its path.
        newest: the highest format that the caller reads.

    Returns:
        The object, with its `format`.
    """
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is damaged: it is not JSON ({error}).") from None
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{source} was not written by wtgym: it has no format number.")
    if version > newest:
        raise InputError(f"{source} {too_new(version, newest)}")
    return dict(document)


def too_new(version: object, newest: int) -> str:
    """What is said of a document from a later release."""
    return f"has format {version!r}, but this wtgym reads up to {newest}. Upgrade wtgym."

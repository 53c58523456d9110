"""Policy files: a NumPy .npz of float32 arrays and one JSON document, read without pickle."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from wtgym import InputError
from wtgym.toolkit import Floats32, parse_versioned, to_json, write_atomically

FORMAT = 1
MAX_BYTES = 256 * 2**20


def write_policy(path: Path, about: dict[str, object], arrays: dict[str, Floats32]) -> None:
    """Write a policy; `about` holds its `kind`, its settings and its `card`."""
    document = np.frombuffer(to_json({"format": FORMAT, **about}).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, about=document, **arrays)  # type: ignore[arg-type]
    write_atomically(path, buffer.getvalue())


def read_policy(path: Path) -> tuple[dict[str, Any], dict[str, Floats32]]:
    """The JSON document and the arrays of a policy file."""
    if not path.is_file():
        raise InputError(f"the policy {path} does not exist.")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes, but the limit is {MAX_BYTES:,}")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        document = arrays.pop("about").tobytes()
    except Exception as error:  # Damage surfaces as any of zipfile's, zlib's and NumPy's errors.
        raise InputError(f"{path} is damaged, or is not a wtgym policy: {error!r}") from None
    about = parse_versioned(document, path, FORMAT)
    for name, array in arrays.items():
        if getattr(array, "dtype", None) != np.float32 or not np.isfinite(array).all():
            raise InputError(f"{path} is damaged: its array {name!r} is not finite float32 numbers.")
    return about, arrays

"""The folder in which a sweep keeps its finished chunks, so that it can be resumed."""

import hashlib
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from wtgym.evaluation.chunks import Arrays
from wtgym.files.storing import (
    parse_versioned,
    refuse_to_replace,
    to_json,
    write_atomically,
)

FORMAT = 2
MANIFEST = "experiment.json"
OUTPUTS = ("results.json", "chunks", "report.html", "tables", "figures", "score.json")
"""What a sweep and its report may write."""


class ChunkFolder:
    """An output folder's record of its experiment, and its chunks. `resuming` decides whether to use them."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def manifest(self) -> dict[str, Any] | None:
        """The stored experiment, or None in a folder that is free for a new one."""
        if not (file := self.path / MANIFEST).is_file():
            refuse_to_replace(self.path, (MANIFEST, *OUTPUTS))
            return None
        return parse_versioned(file.read_bytes(), file, FORMAT)

    def begin(self, experiment: dict[str, Any]) -> None:
        """Store the experiment."""
        write_atomically(self.path / MANIFEST, to_json({"format": FORMAT, **experiment}))

    def files(self, scenario: str | None, agent: str) -> list[Path]:
        """The agent's chunks on one scenario, or on all."""
        return sorted(
            self.path.glob(f"chunks/{_tag(agent)}-{'*' if scenario is None else _tag(scenario)}-*.npz")
        )

    def load(self, scenario: str, agent: str | None, first_run: int) -> Arrays | None:
        """A finished chunk. One that is missing or damaged is simply computed again."""
        try:
            with self._file(scenario, agent, first_run).open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, NotImplementedError, zlib.error):
            return None

    def save(self, scenario: str, agent: str | None, first_run: int, chunk: Arrays) -> None:
        """Store a finished chunk; the agent None stands for the hindsight bounds."""
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **chunk)  # type: ignore[arg-type]
        write_atomically(self._file(scenario, agent, first_run), buffer.getvalue())

    def _file(self, scenario: str, agent: str | None, first_run: int) -> Path:
        return self.path / "chunks" / f"{_tag(agent)}-{_tag(scenario)}-{first_run}.npz"


def _tag(name: str | None) -> str:
    """Users' names are not safe as file names."""
    return "bound" if name is None else hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]

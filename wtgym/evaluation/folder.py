"""The folder in which a sweep keeps its finished chunks, so that it can be resumed."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._files import (
    parse_versioned,
    refuse_other_experiment,
    refuse_to_replace,
    to_json,
    write_atomically,
)
from wtgym.evaluation.chunks import Arrays

FORMAT = 1
MANIFEST = "experiment.json"
OUTPUTS = ("results.json", "chunks", "report.html", "tables", "figures", "score.json")
"""What a sweep and its report may write."""


class ChunkFolder:
    """Opens a new folder, or one that holds this same experiment; refuses any other."""

    def __init__(self, path: Path, experiment: dict[str, Any]) -> None:
        self._path = path
        manifest = path / MANIFEST
        if manifest.is_file():
            self._check_same(parse_versioned(manifest.read_bytes(), manifest, FORMAT), experiment)
        else:
            refuse_to_replace(path, (MANIFEST, *OUTPUTS))
        write_atomically(manifest, to_json({"format": FORMAT, **experiment}))

    def load(self, scenario: str, agent: str | None, first_run: int) -> Arrays | None:
        """A finished chunk. One that is missing or damaged is simply computed again."""
        try:
            with self._file(scenario, agent, first_run).open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, NotImplementedError):
            return None

    def save(self, scenario: str, agent: str | None, first_run: int, chunk: Arrays) -> None:
        """Store a finished chunk; the agent None stands for the hindsight bounds."""
        buffer = io.BytesIO()
        np.savez(buffer, **chunk)  # type: ignore[arg-type]
        write_atomically(self._file(scenario, agent, first_run), buffer.getvalue())

    def _file(self, scenario: str, agent: str | None, first_run: int) -> Path:
        return self._path / "chunks" / f"{_tag(agent)}-{_tag(scenario)}-{first_run}.npz"

    def _check_same(self, stored: dict[str, Any], experiment: dict[str, Any]) -> None:
        # An agent that has stored nothing, because it raised, may be mended and tried again.
        agents = stored.get("agents")
        if isinstance(agents, dict):
            for name in agents.keys() & experiment["agents"].keys():
                if not any(self._path.glob(f"chunks/{_tag(name)}-*.npz")):
                    agents[name] = experiment["agents"][name]
        refuse_other_experiment(self._path, stored, experiment)


def _tag(name: str | None) -> str:
    """Users' names are not safe as file names."""
    return "bound" if name is None else hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]

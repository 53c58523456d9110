"""Results as JSON: what `--json` prints, and what `--out` stores in results.json."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.evaluation.results.comparison import AgentResult, Comparison
from wtgym.evaluation.results.service import MEASURES
from wtgym.evaluation.results.sweep import Sweep
from wtgym.files.scenario_json import from_document, to_document
from wtgym.files.storing import parse_versioned, to_json, write_atomically
from wtgym.model.scenario import Scenario

FORMAT = 1
_BY_RUN = ("utilities", "regrets", "causal_regrets")
_BY_PERIOD = ("periods", "utility_over_time", "variance_over_time", "regret_over_time", "bids_over_time")


def comparison_document(comparison: Comparison, *, whole: bool) -> dict[str, object]:
    """The comparison's fields by name. Unless `whole`, those for each run and each period are left out."""
    left_out = () if whole else _BY_RUN + _BY_PERIOD

    def fields(result: object) -> dict[str, object]:
        return {name: value for name, value in vars(result).items() if name not in left_out}

    agents = {
        name: fields(result) | _service(result) | {"runs_needed": result.runs_needed, "group": result.group}
        for name, result in comparison.agents.items()
    }
    document = {"format": FORMAT, **fields(comparison), "agents": agents}
    # The key "scenarios" marks a sweep's document.
    document.pop("scenarios", None)
    if comparison.resource_units == 1:
        document.pop("resource_units", None)
    if comparison.varied is None:
        document.pop("varied", None)
    document["unseen"] = (networks := comparison.scenarios) is not None
    return document | ({"networks": list(map(_network_document, networks))} if whole and networks else {})


def _network_document(network: Scenario) -> dict[str, object] | None:
    try:
        return to_document(network)
    except InputError:  # It has a user's code in it.
        return None


class _StoredNetworks(Sequence[Scenario]):
    """Each is built when it is asked for."""

    def __init__(self, documents: list[dict[str, object] | None]) -> None:
        self._documents = documents

    def __len__(self) -> int:
        return len(self._documents)

    def __getitem__(self, run: Any) -> Any:
        if isinstance(run, slice):
            return tuple(self[index] for index in range(len(self))[run])
        if (document := self._documents[run]) is None:
            raise InputError(
                f"run {run}'s network has a utility or process of your own, which JSON cannot hold. To get "
                "it back, call compare with the same sampler and seed."
            )
        return from_document(document)


def _service(result: AgentResult) -> dict[str, object]:
    """With null for the delay of a client that had no delivery."""
    if result.overall is None:
        return {}
    each = {name: np.where(np.isnan(v := getattr(result, name)), None, v) for name in MEASURES}
    return each | {"overall": {name: None if np.isnan(v) else v for name, v in result.overall.items()}}


def sweep_document(results: dict[str, Comparison], *, whole: bool) -> dict[str, object]:
    """One comparison's document as it is; several under `scenarios`."""
    documents = {name: comparison_document(result, whole=whole) for name, result in results.items()}
    if len(documents) == 1:
        return next(iter(documents.values()))
    return {"format": FORMAT, "scenarios": documents}


def save_results(results: dict[str, Comparison], folder: Path) -> None:
    """Write results.json."""
    write_atomically(folder / "results.json", to_json(sweep_document(results, whole=True)))


def load_results(path: str | os.PathLike[str]) -> Sweep:
    """Read back what `compare`, `sweep` or a command stored.

    Args:
        path: their output folder, or its results.json.

    Returns:
        Each `Comparison` by its scenario's name, as `sweep` returns them.

    Raises:
        InputError: if the file is missing, is damaged, or is from a later format.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        advice = "If its run was interrupted, repeat the command to finish it."
        raise InputError(f"{file} does not exist. {advice}")
    document = parse_versioned(file.read_bytes(), file, FORMAT)
    try:
        documents = document["scenarios"].values() if "scenarios" in document else [document]
        return Sweep((entry["scenario"], _comparison(entry)) for entry in documents)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} is damaged, or is not a results.json: {error!r}") from None


def _comparison(document: dict[str, Any]) -> Comparison:
    fields = _fields(Comparison, document)
    fields["agents"] = {name: AgentResult(**_fields(AgentResult, e)) for name, e in fields["agents"].items()}
    fields["scenarios"] = _StoredNetworks(document["networks"]) if document.get("unseen") else None
    return Comparison(**fields)


def _fields(kind: type, document: dict[str, Any]) -> dict[str, Any]:
    fields = {}
    for field in dataclasses.fields(kind):
        if field.name not in document and field.default is not dataclasses.MISSING:
            continue  # An earlier release did not have it.
        value = document[field.name]
        if field.name == "overall" and value is not None:
            value = {name: np.nan if number is None else number for name, number in value.items()}
        elif field.name in MEASURES and value is not None:
            value = np.array(value, np.float64)
        elif isinstance(value, list):
            value = tuple(value) if str(field.type).startswith("tuple") else np.array(value)
        fields[field.name] = value
    return fields

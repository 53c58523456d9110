"""Whether a folder holds this same experiment, so that a changed agent never gets stored results."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError, InputWarning
from wtgym.adapters.entrants import Entrant
from wtgym.adapters.runs import Runs
from wtgym.evaluation.chunk_folder import MANIFEST, ChunkFolder
from wtgym.evaluation.chunks import Arrays, Scores
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.independence import Independence
from wtgym.evaluation.playing import describe, play_together
from wtgym.evaluation.probes import Probe
from wtgym.files.storing import move, refuse_other_experiment, write_atomically
from wtgym.model.fingerprint import BY_BEHAVIOUR, fingerprint

_FIRST_DEFAULTS = frozenset({
    "rand", "round-robin", "p-rand", "wt-nobid", "wt-bid", "time-debt", "delivery-debt", "gradient",
    "gradient-oracle", "gradient-recent", "gradient-belief", "ppo-set", "ppo-set-dynamic",
    "ppo-mlp", "sac-mlp",
})  # fmt: skip
"""Every default comparison has had these. The defaults of later releases may join its folder."""


def open_folder(
    path: Path, experiments: list[Experiment], entrants: list[Entrant], runs: int, seed: int
) -> ChunkFolder:
    """A new folder, or one that holds these probed experiments. Any other is refused, and left untouched."""
    definition = {
        "scenarios": {e.name: _fingerprint(e.runs) for e in experiments},
        "agents": {entrant.name: entrant.origin and fingerprint(entrant.origin) for entrant in entrants},
        "runs": runs,
        "seed": seed,
        "back end": {e.name: e.ns3.description() for e in experiments if e.ns3} or None,
    }
    folder = ChunkFolder(path)
    if (stored := folder.manifest()) is not None:
        try:
            defaults = {entrant.name for entrant in entrants if entrant.optional and entrant.shipped}
            _accept_harmless_changes(folder, stored, definition, defaults - _FIRST_DEFAULTS)
            refuse_other_experiment(path, stored, definition)
            if stored["format"] == 1:
                _check_by_replay(folder, experiments)
            else:
                _check_probes(folder, stored["probes"], experiments)
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"{path / MANIFEST} is damaged: {error!r}") from None
    probes = {e.name: {name: probe.digest for name, probe in e.probes.items()} for e in experiments}
    folder.begin({**definition, "probes": probes})
    return folder


def _fingerprint(runs: Runs) -> str:
    """A sampler is known by the networks that it drew."""
    return fingerprint([runs.max_slots, *runs.networks] if runs.unseen else runs.first)


def _accept_harmless_changes(
    folder: ChunkFolder, stored: dict[str, Any], definition: dict[str, Any], later: set[str]
) -> None:
    """Take over from `definition` the fingerprints that need not agree."""
    old = stored["format"] == 1  # Its fingerprints of users' objects cannot be redone. Replaying checks them.
    stored["agents"] = {name: definition["agents"][name] for name in later} | stored["agents"]
    for name, new in definition["agents"].items():
        # An agent that has stored nothing, because it raised, may be corrected and tried again.
        if name in stored.get("agents", ()) and ((old and new is None) or not folder.files(None, name)):
            stored["agents"][name] = new
    for name, new in definition["scenarios"].items():
        if old and name in stored.get("scenarios", ()) and new.startswith(BY_BEHAVIOUR):
            stored["scenarios"][name] = new


def _check_probes(
    folder: ChunkFolder, stored: dict[str, dict[str, str]], experiments: list[Experiment]
) -> None:
    finished = (folder.path / "results.json").exists()
    outdated: dict[str, list[Path]] = {}
    for experiment in experiments:
        scenario = experiment.name
        for name in experiment.entered:
            probe = experiment.probes.get(name)
            if folder.files(scenario, name):
                if probe is None or probe.digest != stored[scenario].get(name):
                    if probe is None or _digest_in_a_batch(experiment, name) != stored[scenario].get(name):
                        raise _changed(folder, experiment, name)
                    outdated.setdefault(name, []).extend(folder.files(scenario, name))
            # One that does not repeat itself stores no chunks. It is played anew, but not over results.
            elif finished and not experiment.independence.get(name, Independence()).repeats:
                raise _changed(folder, experiment, name)
    if outdated:
        _set_aside(folder, outdated, "0.2.0")


def _digest_in_a_batch(experiment: Experiment, name: str) -> str:
    """Release 0.2.0 kept an agent's batch unless its runs mixed within 20 periods."""
    chunk = experiment.agent_chunk(name, 0)
    return Probe.take(chunk.entrant, chunk.runs, one_by_one=False).digest if chunk.one_by_one else ""


def _check_by_replay(folder: ChunkFolder, experiments: list[Experiment]) -> None:
    """Format 1 has no probes, but a chunk that is played again, as one batch, gives the same evidence."""
    outdated: dict[str, list[Path]] = {}
    for experiment in experiments:
        scenario = experiment.name
        for _, index, chunk in experiment.bound_chunks():
            if stored := folder.load(scenario, None, experiment.cuts[index].start):
                if _fingerprint(experiment.runs).startswith(BY_BEHAVIOUR) and not np.allclose(
                    dataclasses.replace(chunk, runs=chunk.runs[:2]).run(_ignore)["bound"],
                    stored["bound"][:2],
                    atol=2e-3,
                ):
                    raise InputError(
                        f"{folder.path} holds another experiment, which differs in its scenarios."
                    )
                break
        for name in experiment.entered:
            for index, cut in enumerate(experiment.cuts):
                if stored := folder.load(scenario, name, cut.start):
                    if _replay(folder, experiment, name, index, stored):
                        outdated.setdefault(name, []).extend(folder.files(scenario, name))
                    break
    if outdated:
        _set_aside(folder, outdated, "0.1.0")


def _replay(folder: ChunkFolder, experiment: Experiment, name: str, index: int, stored: Arrays) -> bool:
    """Raise unless the stored chunk is this agent's. Returns whether its runs were not independent."""
    if name not in experiment.probes:
        raise _changed(folder, experiment, name)
    chunk = experiment.agent_chunk(name, index)
    scores = Scores(chunk, _ignore)
    try:
        shared = play_together(chunk.entrant, chunk.runs, scores).needs_own_runs
    except (Exception, SystemExit) as error:
        experiment.failed[name] = describe(error)
        raise _changed(folder, experiment, name) from error
    if not np.allclose(scores.utility[-1], stored["utility"], rtol=1e-11, atol=1e-11):
        raise _changed(
            folder, experiment, name, ", or release 0.1.0 played it wrongly, as without its wrappers"
        )
    return shared or chunk.one_by_one


def _set_aside(folder: ChunkFolder, outdated: dict[str, list[Path]], release: str) -> None:
    aside = folder.path / "superseded"
    if (results := folder.path / "results.json").is_file():
        write_atomically(aside / results.name, results.read_bytes())
    aside.mkdir(exist_ok=True)
    for file in (file for files in outdated.values() for file in files):
        move(file, aside / file.name)
    warnings.warn(
        f"in release {release} the runs of {', '.join(outdated)} could share random draws or state, so they "
        f"are played again. What it stored for them is now in {aside}.",
        InputWarning,
        stacklevel=2,
    )


def _changed(folder: ChunkFolder, experiment: Experiment, name: str, or_else: str = "") -> InputError:
    if name in experiment.failed:
        cause = f"now raises {experiment.failed[name]}"
    elif name in experiment.independence and not experiment.independence[name].repeats:
        cause = (
            "does not repeat itself on the same seeds, so it cannot be verified as the one that was stored"
        )
    else:
        cause = f"does not play as it did then: its weights, settings, code or imports have changed{or_else}"
    return InputError(
        f"{folder.path} holds another experiment, which differs in its agents: on "
        f"{experiment.name}, {name} {cause}. Choose another folder; load_results still opens what "
        "is finished in this one."
    )


def _ignore(share: float) -> None:
    pass

"""An entry to the leaderboard: a small TOML file that names a method's agents and its tracks."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from wtgym._errors import InputError, unknown_name
from wtgym.files.storing import too_new
from wtgym.files.text import read_text
from wtgym.studies.suite import Suite

FORMAT = 1
_MAX_BYTES = 2**16
_TEXTS, _LISTS = ("about", "authors", "url"), ("tracks", "agents")


@dataclass(frozen=True)
class Submission:
    """What an entry file says. It holds no scores, since those are always measured.

    Attributes:
        name: the method's, which is the file's.
        about, authors, url: for the reader of the leaderboard. Only `url` may be empty.
        tracks: those that it enters, each with its transfer families.
        agents: one for each training seed, as `--agents` takes them, with files named from the entry's
            folder.
    """

    name: str
    about: str
    authors: str
    url: str
    tracks: tuple[str, ...]
    agents: tuple[str, ...]


def read_entries(paths: Iterable[Path], suite: Suite) -> list[Submission]:
    """From files, or from folders of them."""
    files = []
    for path in paths:
        if not (found := sorted(path.glob("*.toml"), key=str) if path.is_dir() else [path]):
            raise InputError(f"the folder {path} has no entry: each is a .toml file.")
        files += found
    return [read_entry(file, suite) for file in files]


def read_entry(path: Path, suite: Suite) -> Submission:
    """From one file."""
    text, tracks = read_text(path, _MAX_BYTES).text, suite.main_tracks
    if path.stem in suite.shipped:
        raise InputError(f"{path.stem} is the name of a shipped agent. Give the entry's file another name.")
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    if type(version := fields.pop("format", None)) is not int or version < 1:
        raise InputError(f"{path} must begin with format = {FORMAT}.")
    if version > FORMAT:
        raise InputError(f"{path}: {too_new(version, FORMAT)}")
    for key in fields.keys() - {*_TEXTS, *_LISTS}:
        raise unknown_name(f"key in {path}:", key, (*_TEXTS, *_LISTS))
    fields.setdefault("url", "")
    for key in _TEXTS:
        if not isinstance(fields.get(key), str) or not (fields[key].strip() or key == "url"):
            raise InputError(f'{path} needs a line of text for {key}, as in {key} = "…".')
    for key in _LISTS:
        given = fields.get(key)
        if not (given and isinstance(given, list) and all(isinstance(item, str) and item for item in given)):
            raise InputError(f'{path} needs a list of names for {key}, as in {key} = ["…"].')
        if len(set(given)) < len(given):
            raise InputError(f"{path} lists one of its {key} twice.")
    for track in fields["tracks"]:
        if track not in tracks:
            raise unknown_name(f"track in {path}:", track, tracks)
    agents = tuple(_beside(path, agent) for agent in fields["agents"])
    return Submission(
        path.stem, fields["about"], fields["authors"], fields["url"], tuple(fields["tracks"]), agents
    )


def _beside(entry: Path, agent: str) -> str:
    """A file is named from the entry's folder. A registered name or a module stays as it is."""
    where = agent.rpartition(":")[0] or agent
    is_file = (
        where.endswith((".py", ".npz", ".zip"))
        or "/" in where
        or (entry.parent / where / "policy.npz").is_file()
    )
    return str(entry.parent / agent) if is_file else agent

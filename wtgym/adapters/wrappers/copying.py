"""Copying wrappers so that they act as before, but write to none of the user's logs."""

import csv
import io
import sys
from collections.abc import Sequence
from typing import Any

from wtgym._errors import InputError
from wtgym.adapters.objects.copies import Blueprint, clone_function
from wtgym.adapters.objects.sharing import Sharing
from wtgym.adapters.wrappers.libraries import SINGLE, EnvLibrary

WAY_OUT = "Pass wtgym.Wrapped(policy, wrap), where wrap(env) puts the same wrappers around a bare env."
_LEFT_OUT = ("RecordVideo", "VecVideoRecorder", "HumanRendering", "PassiveEnvChecker")
_CSV_WRITER = type(csv.writer(io.StringIO()))


def copy_wrappers(
    values: Sequence[object], cores: Sequence[object], library: EnvLibrary, sharing: Sharing
) -> Blueprint:
    """Wrapped envs without their `cores`, and perhaps a policy that is tied to them."""
    # A module's own function would be pickled by its name, and go on using that module's objects.
    clones = {id(f): clone_function(f, f.__globals__, f.__closure__) for f in sharing.functions}

    def reducer(part: Any) -> Any:
        if id(part) in clones:
            return _itself, (clones[id(part)],)
        kind = type(part)
        if kind is _CSV_WRITER:
            return _muted_csv, ()
        if issubclass(kind, io.IOBase) and part not in (sys.stdout, sys.stderr) and _is_log(part):
            return _Muted, ()
        for layers in (library, SINGLE):
            if (inner := layers.inner(part)) is not None:
                if layers.only_records(part) and kind.__name__ in _LEFT_OUT:
                    return _itself, (inner,)
                # From its attributes, since a wrapper's own pickle may drop its env, as VecNormalize's does,
                # or call its constructor again, as EzPickle does.
                return object.__new__, (kind,), _attributes(part), None, None, _set_attributes
        return None

    try:
        return Blueprint(values, cores, reducer, sharing.uncopyable)
    except Exception as error:  # Pickling runs the user's code.
        raise InputError(
            f"its wrappers cannot be copied ({type(error).__name__}: {error}). {WAY_OUT}"
        ) from error


class _Muted(io.TextIOBase):
    def write(self, content: Any) -> int:
        return len(content)


def _muted_csv() -> Any:
    return csv.writer(_Muted())


def _is_log(file: io.IOBase) -> bool:
    return file.closed or (file.writable() and not file.readable())


def _itself(value: object) -> object:
    return value


def _attributes(layer: object) -> dict[str, Any]:
    attributes = dict(vars(layer))
    # SB3's table of the class's members, of which it reads only the names.
    if "class_attributes" in attributes:
        attributes["class_attributes"] = dict.fromkeys(attributes["class_attributes"])
    if "allow_early_resets" in attributes:  # SB3's Monitor, which would refuse a comparison's resets.
        attributes |= {"allow_early_resets": True, "reset_keywords": ()}
    return attributes


def _set_attributes(layer: object, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)

"""An env's spec that goes to JSON and back, whatever its arguments are."""

import dataclasses
import enum
import os

import numpy as np
from gymnasium.envs.registration import EnvSpec

from wtgym._errors import InputError

_PLAIN = (str, int, float, dict, type(None))


class _Spec(EnvSpec):
    def to_json(self) -> str:
        # Importing wtgym registers specs of this class, and must stay quick.
        from wtgym.files.loading import load_source
        from wtgym.files.scenario_json import to_document
        from wtgym.task.control import CONTROLS

        arguments = {name: _plain(value) for name, value in self.kwargs.items()}
        if isinstance(mode := arguments.get("observation_mode"), type):
            raise InputError(
                f"JSON cannot hold the code of your observation mode {mode.__name__}. Pickle the spec; or to "
                'record an agent in that mode, pass observation_mode="full".'
            )
        if not isinstance(arguments.get("scenario"), _PLAIN):
            arguments["scenario"] = to_document(
                load_source(self.kwargs["scenario"], self.kwargs.get("slots"))
            )
        if not isinstance(arguments.get("objective"), _PLAIN):  # It is written as a part of the scenario.
            source = self.kwargs.get(
                "scenario", CONTROLS["slot" if self.name == "WTSlot" else "period"].default_scenario
            )
            source = load_source(source, self.kwargs.get("slots"), objective=self.kwargs["objective"])
            arguments |= {"scenario": to_document(source), "objective": None}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=arguments))


def storable(spec: EnvSpec) -> EnvSpec:
    """The spec, with the same `kwargs`, and a `to_json` that can write them."""
    return _Spec(
        **{field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}
    )


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, enum.Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value

"""What the shipped agents and the trainer are built with, for anyone's own. See docs/toolkit.md."""

from wtgym import _packs as packs
from wtgym._errors import unknown_name
from wtgym._jit import inline, jit
from wtgym._types import Floats, Floats32, Ints
from wtgym.adapters.copies import deep_copy
from wtgym.adapters.normalising import Scaling, observation_scaling
from wtgym.adapters.wrapped import choices_in_play
from wtgym.display.progress import progress_bar
from wtgym.envs.control import view_for
from wtgym.envs.modes import ObservationMode
from wtgym.envs.vector import Stakes, WTBidVectorEnv, WTSlotVectorEnv
from wtgym.evaluation.provenance import provenance
from wtgym.evaluation.validator import Validator
from wtgym.files.loading import ScenarioLike
from wtgym.files.storing import (
    parse_versioned,
    refuse_other_experiment,
    refuse_to_replace,
    to_json,
    write_atomically,
)
from wtgym.forecasting.forecaster import Forecaster, LinkForecast
from wtgym.model.checks import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    RELIABILITY,
    number,
    per_client,
    whole_number,
)
from wtgym.model.fingerprint import fingerprint
from wtgym.sim.actions import ActionMode

__all__ = [
    "NON_NEGATIVE",
    "POSITIVE",
    "PROBABILITY",
    "RELIABILITY",
    "ActionMode",
    "Floats",
    "Floats32",
    "Forecaster",
    "Ints",
    "LinkForecast",
    "ObservationMode",
    "Scaling",
    "ScenarioLike",
    "Stakes",
    "Validator",
    "WTBidVectorEnv",
    "WTSlotVectorEnv",
    "choices_in_play",
    "deep_copy",
    "fingerprint",
    "inline",
    "jit",
    "number",
    "observation_scaling",
    "packs",
    "parse_versioned",
    "per_client",
    "progress_bar",
    "provenance",
    "refuse_other_experiment",
    "refuse_to_replace",
    "to_json",
    "unknown_name",
    "view_for",
    "whole_number",
    "write_atomically",
]

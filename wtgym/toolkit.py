"""What the shipped agents and the trainer are built with, for anyone's own."""

from wtgym import _packs as packs
from wtgym._errors import unknown_name
from wtgym._jit import inline, jit
from wtgym._types import Floats, Floats32, Ints
from wtgym.adapters.objects.copies import deep_copy
from wtgym.adapters.unwrapping import Scaling, choices_in_play, observation_scaling
from wtgym.display.progress import progress_bar
from wtgym.display.styles import agent_styles
from wtgym.envs.spaces import view_for
from wtgym.envs.vector import Stakes, WTBidVectorEnv, WTSlotVectorEnv
from wtgym.evaluation.provenance import provenance
from wtgym.evaluation.validator import Validator
from wtgym.files.loading import ObjectiveLike, ScenarioLike, load_for_training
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
from wtgym.task.control import ActionMode
from wtgym.task.layout import Block, client_blocks
from wtgym.task.modes import ObservationMode, Observer
from wtgym.task.views import View

__all__ = [
    "NON_NEGATIVE",
    "POSITIVE",
    "PROBABILITY",
    "RELIABILITY",
    "ActionMode",
    "Block",
    "Floats",
    "Floats32",
    "Forecaster",
    "Ints",
    "LinkForecast",
    "ObjectiveLike",
    "ObservationMode",
    "Observer",
    "Scaling",
    "ScenarioLike",
    "Stakes",
    "Validator",
    "View",
    "WTBidVectorEnv",
    "WTSlotVectorEnv",
    "agent_styles",
    "choices_in_play",
    "client_blocks",
    "deep_copy",
    "fingerprint",
    "inline",
    "jit",
    "load_for_training",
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

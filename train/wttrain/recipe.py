"""Training recipes: packaged TOML files, or a user's own."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from wtgym import InputError, RandomScenarios, Sampler, Scenario
from wtgym.toolkit import ObjectiveLike, Validator, load_for_training, unknown_name

_PACKAGED = Path(__file__).parent / "recipes"
_POLICIES = {
    "ppo": ("set", "mlp"),
    "client-ppo": ("set",),
    "slot-ppo": ("set",),
    "memory-ppo": ("memory",),
    "adaptive-ppo": ("adaptive",),
    "adaptive-slot-ppo": ("adaptive",),
}
_VALIDATION_SEED = 2**40 + 1
"""Neither training nor the published results use it."""


class Recipe(pydantic.BaseModel, frozen=True, extra="forbid"):
    """What to train, and how. docs/training.md describes each field."""

    format: Literal[1] = 1
    algorithm: Literal[
        "client-ppo",
        "ppo",
        "sac",
        "slot-ppo",
        "dqn",
        "maskable-ppo",
        "memory-ppo",
        "adaptive-ppo",
        "adaptive-slot-ppo",
    ]
    policy: Literal["set", "mlp", "memory", "adaptive"]
    observation_mode: Literal["full", "bids", "outcomes"] = "full"
    steps: pydantic.PositiveInt
    num_envs: pydantic.PositiveInt
    scenario: str | dict[str, Any] | Annotated[list[str | dict[str, Any]], pydantic.Field(min_length=1)]
    learning_rate: tuple[pydantic.PositiveFloat, pydantic.NonNegativeFloat]
    subtract_luck: bool = False
    normalise_observations: bool = False
    normalise_rewards: bool = False
    validations: pydantic.PositiveInt = 20
    validation_scenarios: pydantic.PositiveInt = 16
    validation_runs: int = pydantic.Field(default=20, ge=2)
    hyperparameters: dict[str, Any] = {}
    policy_kwargs: dict[str, Any] = {}

    @pydantic.model_validator(mode="after")
    def _parts_fit(self) -> "Recipe":
        if self.policy not in _POLICIES.get(self.algorithm, ("mlp",)):
            raise ValueError(f"algorithm {self.algorithm!r} cannot train policy {self.policy!r}")
        if self.policy != "mlp" and self.normalise_observations:
            raise ValueError(
                f"the {self.policy} policy reads raw observations, so normalise_observations must be false"
            )
        if (self.algorithm == "slot-ppo" or self.policy in ("memory", "adaptive")) and (
            self.subtract_luck or self.normalise_rewards
        ):
            raise ValueError(
                f"{self.algorithm} removes channel noise from its rewards and scales them itself, so "
                "subtract_luck and normalise_rewards must be false"
            )
        if isinstance(self.scenario, list) and len(self.scenario) > 1 and self.policy != "adaptive":
            raise ValueError("only the adaptive policy trains on a list of scenarios")
        return self

    @pydantic.model_serializer(mode="wrap")
    def _without_default_mode(self, dump: pydantic.SerializerFunctionWrapHandler) -> dict[str, object]:
        """Release 0.1.0's records, which resuming compares with, have no observation_mode."""
        fields: dict[str, object] = dump(self)
        if self.observation_mode == "full":
            del fields["observation_mode"]
        return fields

    @property
    def by_slot(self) -> bool:
        """Whether it trains on WTSlot-v0."""
        return self.algorithm in ("slot-ppo", "adaptive-slot-ppo", "dqn", "maskable-ppo")

    def sources(
        self, objective: ObjectiveLike = None, resource_units: int | None = None
    ) -> list[Scenario | Sampler]:
        """What the recipe trains on."""
        given: dict[str, Any] = {"objective": objective, "resource_units": resource_units}
        given = {name: value for name, value in given.items() if value is not None}
        listed = self.scenario if isinstance(self.scenario, list) else [self.scenario]
        return [load_for_training(s, **given) if isinstance(s, str) else _sampler(s | given) for s in listed]

    def validator(self, sources: list[Scenario | Sampler]) -> Validator:
        """On the training scenario, or on a fixed set of the sampler's draws at the paper's horizon.

        Samplers in a list have a network for each run, at its own horizon.
        """
        if isinstance(source := sources[0], Scenario) or isinstance(self.scenario, list):
            return Validator(sources, runs=self.validation_runs * 5, seed=_VALIDATION_SEED)
        rng = np.random.default_rng(_VALIDATION_SEED)
        scenarios = [source.sample(rng).replace(horizon=500) for _ in range(self.validation_scenarios)]
        return Validator(scenarios, runs=self.validation_runs, seed=_VALIDATION_SEED)


def _sampler(arguments: dict[str, Any]) -> RandomScenarios:
    try:
        return RandomScenarios(**arguments)
    except TypeError as error:
        raise InputError(f"the recipe's [scenario] is wrong: {error}") from None


def _beside(recipe: Path, scenario: object) -> object:
    """With files named from the recipe's folder."""
    if isinstance(scenario, list):
        return [_beside(recipe, each) for each in scenario]
    return str(recipe.parent / scenario) if isinstance(scenario, str) and Path(scenario).suffix else scenario


def load_recipe(source: str | Path, **overrides: object) -> Recipe:
    """A packaged recipe by name, or a TOML file, with the overrides that are not None."""
    packaged = {file.stem: file for file in sorted(_PACKAGED.glob("*.toml"))}
    file = packaged.get(str(source), Path(source))
    if not file.is_file():
        raise unknown_name("recipe", str(source), packaged, "A .toml file also works.")
    try:
        fields = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        if "scenario" in fields:
            fields["scenario"] = _beside(file, fields["scenario"])
        given = {name: value for name, value in overrides.items() if value is not None}
        return Recipe.model_validate(fields | given)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"recipe {source}: {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    except ValueError as error:
        raise InputError(f"recipe {source} is not TOML in UTF-8: {error}") from None

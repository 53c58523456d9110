"""From a recipe to a Stable-Baselines3 model."""

import inspect
import math
from collections import ChainMap
from collections.abc import Sequence
from typing import Any

import pydantic
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from wtgym import InputError, Sampler, Scenario, UnsupportedScenario
from wttrain.adaptive_ppo import AdaptivePolicy, AdaptivePPO, AdaptiveSlotPPO
from wttrain.client_ppo import ClientPPO
from wttrain.memory_ppo import MemoryPolicy, MemoryPPO
from wttrain.recipe import Recipe
from wttrain.set_policy import SetPolicy
from wttrain.slot_ppo import SlotPolicy, SlotPPO
from wttrain.vec_env import NativeVecEnv, WTBidVecEnv, WTSlotVecEnv

_ALGORITHMS: dict[str, type] = {
    "client-ppo": ClientPPO,
    "ppo": PPO,
    "sac": SAC,
    "slot-ppo": SlotPPO,
    "memory-ppo": MemoryPPO,
    "adaptive-ppo": AdaptivePPO,
    "adaptive-slot-ppo": AdaptiveSlotPPO,
    "dqn": DQN,
}
_POLICIES = {"mlp": "MlpPolicy", "set": SetPolicy, "memory": MemoryPolicy, "adaptive": AdaptivePolicy}


def build_model(recipe: Recipe, sources: Sequence[Scenario | Sampler], seed: int) -> BaseAlgorithm:
    """An untrained model, with an env for each source."""
    hyperparameters = _checked_hyperparameters(recipe)
    first_env, *others = (_env(recipe, source) for source in sources)
    if any(other.objective_name != first_env.objective_name for other in others):
        raise InputError("the recipe's scenarios have different objectives, but a policy is made for one.")
    env: VecEnv = first_env
    if recipe.normalise_observations or recipe.normalise_rewards:
        env = VecNormalize(
            env,
            norm_obs=recipe.normalise_observations,
            norm_reward=recipe.normalise_rewards,
            gamma=hyperparameters.get("gamma", 0.99),
            clip_reward=math.inf,  # Rewards are scaled but not centred, so a good policy's would all be cut.
        )
    first, last = recipe.learning_rate
    try:
        model: BaseAlgorithm = _algorithm(recipe)(
            SlotPolicy if recipe.algorithm == "slot-ppo" else _POLICIES[recipe.policy],
            env,
            learning_rate=lambda remaining: last + (first - last) * max(remaining, 0),
            policy_kwargs=dict(recipe.policy_kwargs),
            seed=seed,
            device="cpu",
            **hyperparameters | ({"others": others} if others else {}),
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the recipe's hyperparameters or policy_kwargs are wrong: {error}") from None
    return model


def _env(recipe: Recipe, source: Scenario | Sampler) -> NativeVecEnv:
    if recipe.algorithm in ("dqn", "maskable-ppo") and (units := getattr(source, "resource_units", 1)) > 1:
        raise InputError(
            f"{recipe.algorithm} chooses one client, but a slot has {units} resource units. Use the recipe "
            "ppo-slot, or one that chooses orderings."
        )
    if recipe.policy == "mlp" and not hasattr(source, "slots"):
        raise InputError(
            "an MLP serves one number of clients and slots, so it needs a scenario or one of the benchmark's "
            "families, not a sampler that draws slots."
        )
    try:
        env = (WTSlotVecEnv if recipe.by_slot else WTBidVecEnv)(
            recipe.num_envs,
            source,
            observation_mode=recipe.observation_mode,
            info=False,
            subtract_luck=recipe.subtract_luck,
        )
    except UnsupportedScenario:
        if recipe.by_slot or not _has_own_traffic(source):
            raise
        raise UnsupportedScenario(
            "this recipe trains on WTBid-v0, which needs one packet a period for each client, but these "
            "clients have their own cycles and deadlines. Use a recipe for WTSlot-v0: ppo-adaptive-slot, "
            "ppo-slot, maskable-ppo-slot or dqn-slot."
        ) from None
    if (objective := env.objective_name) != "utility" and recipe.policy not in ("mlp", "adaptive"):
        raise InputError(
            f'the {recipe.policy} policy has no inputs for the objective "{objective}". Use the recipe '
            f"ppo-{objective} or ppo-adaptive-{objective}."
        )
    if objective == "age" and recipe.algorithm == "adaptive-ppo":
        raise InputError(
            "this recipe learns only from immediate rewards, but a delivery lowers ages in later steps too. "
            "Use the recipe ppo-adaptive-age."
        )
    return env


def _has_own_traffic(source: Scenario | Sampler) -> bool:
    return not source.paper_traffic if isinstance(source, Scenario) else bool(getattr(source, "cycles", ()))


def _algorithm(recipe: Recipe) -> type:
    if recipe.algorithm != "maskable-ppo":
        return _ALGORITHMS[recipe.algorithm]
    try:
        from sb3_contrib import MaskablePPO
    except ModuleNotFoundError:
        raise InputError("this recipe needs sb3-contrib: pip install sb3-contrib") from None
    return MaskablePPO


def _checked_hyperparameters(recipe: Recipe) -> dict[str, Any]:
    """The hyperparameters as the numbers that SB3 declares; it would find a wrong one only mid-training."""
    # Ours pass some on to their bases, which declare them.
    declared = ChainMap(*(dict(inspect.signature(base).parameters) for base in _algorithm(recipe).mro()))
    typed = dict(recipe.hyperparameters)
    for name, value in typed.items():
        if name in declared and (kind := declared[name].annotation) in (int, float, bool):
            try:
                typed[name] = pydantic.TypeAdapter(kind).validate_python(value)
            except pydantic.ValidationError:
                raise InputError(
                    f"the recipe's {name} is {value!r}, but it must be {kind.__name__}."
                ) from None
    return typed

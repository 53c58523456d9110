"""From a Stable-Baselines3 model to a policy file that runs without torch."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from wtagents.learned import LearnedAgent, make_policy
from wtgym import InputError, Wrapped
from wtgym.toolkit import Floats32, Scaling, choices_in_play, observation_scaling, refuse_to_replace
from wttrain.adapters.evidence import view_of
from wttrain.adapters.live import predicts_as_stock, training_env
from wttrain.ppo import AgentPolicy
from wttrain.set_policy import NEEDS_RAW, SetPolicy

_ACTIVATIONS = {nn.Tanh: "tanh", nn.ReLU: "relu"}
_LEAST_STEPS, _ROUNDING = 500, 1e-4


def export_policy(
    model: BaseAlgorithm,
    path: str | os.PathLike[str],
    *,
    card: dict[str, object] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a `SetPolicy`, or the stock MLP of PPO, A2C, SAC, DQN or MaskablePPO with its scaling, as .npz.

    It is first played against the model, and refused if they choose differently. `wtagents.load_policy` and
    `wtgym.compare` read the file, and need no torch.

    Args:
        model: a Stable-Baselines3 model, with the env that it was trained on.
        path: where to write; it must end in .npz.
        card: any JSON that says how it was trained.
        overwrite: whether to replace a file that is there.
    """
    file = Path(path)
    if file.suffix != ".npz":
        raise InputError(f"a policy file's name must end in .npz, but it is {file.name}.")
    if not overwrite:
        refuse_to_replace(file.parent, [file.name], "Pass overwrite=True to replace it.")
    try:
        scaling = observation_scaling(training_env(model))
    except InputError as error:
        raise InputError(
            f"this model cannot be exported, since a policy file holds only a network and one normalisation: "
            f"{str(error).rstrip('.')}. compare takes the model as it is."
        ) from None
    if not isinstance(model.action_space, Box | Discrete):
        raise InputError(
            "only a policy that gives scores or a client can be exported; compare takes the model as it is."
        )
    live = Wrapped(model, training_env(model))  # It refuses statistics that are not the training's.
    exported = as_policy(model, scaling, card or {})
    if not isinstance(model.policy, AgentPolicy):  # Those have no predict, and play only as their export.
        try:
            _check_same_choices(live, exported, predicts_as_stock(model))
        except InputError as error:
            raise InputError(f"this model cannot be exported: {error} compare takes it as it is.") from None
    exported.save(file)


def _check_same_choices(live: Wrapped, exported: Any, stock: bool) -> None:
    """Raise unless the export chooses as the live model does, but for rounding, all through its play."""
    for step, (view, action) in enumerate(choices_in_play(live, _LEAST_STEPS)):
        if np.ndim(action):
            scores = exported.act(view)
            # A user's predict may break ties by less than rounding. The env breaks the export's at random.
            breaks_ties = not stock and ((scores[:, None] == scores) & (action[:, None] != action)).any()
            agrees = np.allclose(scores, action, rtol=0, atol=_ROUNDING) and not breaks_ties
        else:
            scores = exported.client_scores(view)
            agrees = not view.waiting.any() or np.isclose(scores[action], scores.max(), _ROUNDING, _ROUNDING)
        if not agrees:
            raise InputError(
                f"at step {step:,} of a trial, the exported network chose a different action from the "
                "model. A policy file cannot hold a custom predict() or action mask."
            )


def as_policy(model: BaseAlgorithm, scaling: Scaling | None, card: dict[str, object]) -> LearnedAgent:
    """The model's present weights as an agent that runs on NumPy, on observations scaled by `scaling`."""
    policy = model.policy
    if isinstance(policy, SetPolicy | AgentPolicy):
        if scaling is not None:
            raise InputError(NEEDS_RAW)
        return policy.as_agent(card)

    modules, extractor = _actor(policy)
    linear = [module for module in modules if isinstance(module, nn.Linear)]
    activations = {_ACTIVATIONS.get(type(module)) for module in modules if module not in linear} or {"tanh"}
    if type(extractor) is not FlattenExtractor or len(activations) > 1 or None in activations:
        raise InputError("only an MLP of Linear layers with Tanh or ReLU between them can be exported.")
    arrays = {}
    for index, layer in enumerate(linear):
        arrays[f"weight{index}"], arrays[f"bias{index}"] = _array(layer.weight.T), _array(layer.bias)
    if scaling is not None:
        arrays |= {name: np.array(value, np.float32) for name, value in scaling._asdict().items()}
    about = {
        "clients": linear[-1].out_features,
        "layers": len(linear),
        "activation": activations.pop(),
        "card": card,
    }
    try:
        view = view_of(np.zeros(linear[0].in_features), model)
    except InputError:  # Gymnasium's normaliser changes the space's bounds.
        view = training_env(model).get_attr("unwrapped")[0].view(np.zeros(linear[0].in_features))
    discrete, by_slot = isinstance(model.action_space, Discrete), hasattr(view, "slot")
    if by_slot and not discrete:
        raise InputError(
            "a policy for WTSlot-v0 can be exported only if it picks a client; compare takes the model as "
            "it is."
        )
    if by_slot:
        about |= {"kind": "slot-mlp", "output": "masked" if _is_maskable(policy) else "best"}
    else:
        about |= {"kind": "mlp", "slots": view.slots, "output": "tanh" if policy.squash_output else "clip"}
        if training_env(model).get_attr("unwrapped", 0)[0].pads_slots:
            about["takes_fewer_slots"] = True
    if view.objective != "utility":
        about["objective"] = view.objective
    # A kind of its own, so that a release without modes refuses the file.
    if view.observation_mode != "full":
        about["kind"] = f"{view.observation_mode}-{about['kind']}"
    return make_policy(about, arrays)


def _is_maskable(policy: object) -> bool:
    """Whether it is sb3-contrib's stock policy, which need not be installed."""
    kind = type(policy)
    return kind.__name__ == "MaskableActorCriticPolicy" and kind.__module__.startswith("sb3_contrib.")


def _actor(policy: Any) -> tuple[list[nn.Module], nn.Module]:
    """The layers from the observation to the mean action, and the feature extractor before them."""
    if type(policy) is DQNPolicy:
        return [*policy.q_net.q_net], policy.q_net.features_extractor
    if type(policy) is ActorCriticPolicy or _is_maskable(policy):
        return [*policy.mlp_extractor.policy_net, policy.action_net], policy.pi_features_extractor
    if type(policy) is SACPolicy:
        return [*policy.actor.latent_pi, policy.actor.mu], policy.actor.features_extractor
    raise InputError(f"a {type(policy).__name__} cannot be exported; compare takes the model as it is.")


def _array(tensor: Tensor) -> Floats32:
    return np.array(tensor.detach().cpu().numpy(), np.float32, order="C")

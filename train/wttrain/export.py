"""From a Stable-Baselines3 model to a policy file that runs without torch."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from wtagents.learned.policy_file import write_policy
from wtgym import InputError, ObservationView
from wtgym._files import refuse_to_replace
from wtgym._types import Floats32
from wtgym.evaluation.agent import normaliser_of
from wttrain.set_policy import SetPolicy

_ACTIVATIONS = {nn.Tanh: "tanh", nn.ReLU: "relu"}


def export_policy(
    model: BaseAlgorithm,
    path: str | os.PathLike[str],
    *,
    card: dict[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a `SetPolicy`, or PPO's, A2C's or SAC's stock MLP with its VecNormalize statistics, as .npz.

    `card` is any JSON that says how it was trained.
    """
    file = Path(path)
    if file.suffix != ".npz":
        raise InputError(f"a policy file's name must end in .npz, but it is {file.name}.")
    if not overwrite:
        refuse_to_replace(file.parent, [file.name], "Pass overwrite=True to replace it.")
    write_policy(file, *policy_parts(model, card or {}))


def policy_parts(model: BaseAlgorithm, card: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Floats32]]:
    """The JSON document and the arrays of the model's policy file."""
    policy, normaliser = model.policy, normaliser_of(model)
    if normaliser is not None and not normaliser.norm_obs:
        normaliser = None
    if isinstance(policy, SetPolicy):
        if normaliser is not None:
            raise InputError("SetPolicy reads raw observations: use VecNormalize(norm_obs=False).")
        return {"kind": "set", "card": card}, policy.mlp_extractor.arrays()

    modules, extractor = _actor(policy)
    linear = [module for module in modules if isinstance(module, nn.Linear)]
    activations = {_ACTIVATIONS.get(type(module)) for module in modules if module not in linear} or {"tanh"}
    if type(extractor) is not FlattenExtractor or len(activations) > 1 or None in activations:
        raise InputError("only an MLP of Linear layers with Tanh or ReLU between them can be exported.")
    arrays = {}
    for index, layer in enumerate(linear):
        arrays[f"weight{index}"], arrays[f"bias{index}"] = _array(layer.weight.T), _array(layer.bias)
    if normaliser is not None:
        statistics: Any = normaliser.obs_rms
        arrays["mean"] = statistics.mean.astype(np.float32)
        arrays["deviation"] = np.sqrt(statistics.var + normaliser.epsilon).astype(np.float32)
        arrays["clip"] = np.array(normaliser.clip_obs, np.float32)
    view = ObservationView(np.zeros(linear[0].in_features), linear[-1].out_features)
    about = {
        "kind": "mlp",
        "clients": view.clients,
        "slots": view.slots,
        "layers": len(linear),
        "activation": activations.pop(),
        "output": "tanh" if policy.squash_output else "clip",
        "card": card,
    }
    return about, arrays


def _actor(policy: nn.Module) -> tuple[list[nn.Module], nn.Module]:
    """The layers from the observation to the mean action, and the feature extractor before them."""
    if type(policy) is ActorCriticPolicy:
        return [*policy.mlp_extractor.policy_net, policy.action_net], policy.pi_features_extractor
    if type(policy) is SACPolicy:
        return [*policy.actor.latent_pi, policy.actor.mu], policy.actor.features_extractor
    raise InputError(f"a {type(policy).__name__} cannot be exported; compare takes the model as it is.")


def _array(tensor: Tensor) -> Floats32:
    return np.array(tensor.detach().cpu().numpy(), np.float32, order="C")

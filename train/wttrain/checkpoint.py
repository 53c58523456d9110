"""Checkpoints: tensors and plain values in torch's format, read with `weights_only`."""

import io
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.running_mean_std import RunningMeanStd

from wtgym import InputError
from wtgym.toolkit import write_atomically

FORMAT = 1


def save_checkpoint(path: Path, model: BaseAlgorithm, progress: dict[str, object]) -> None:
    """Store the networks, optimisers and normalisation statistics, and the trainer's `progress`."""
    checkpoint = {
        "format": FORMAT,
        "steps": model.num_timesteps,
        "progress": progress,
        "parameters": model.get_parameters(),
        "log_ent_coef": getattr(model, "log_ent_coef", None),
        "moments": {
            name: [torch.as_tensor(moments.mean), torch.as_tensor(moments.var), float(moments.count)]
            for name, moments in _moments(model).items()
        },
    }
    buffer = io.BytesIO()
    torch.save(checkpoint, buffer)
    write_atomically(path, buffer.getvalue())


def load_checkpoint(path: Path, model: BaseAlgorithm) -> dict[str, Any]:
    """Restore a model built from the same recipe, and return the trainer's progress."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        if checkpoint["format"] > FORMAT:
            raise InputError(
                f"{path} has format {checkpoint['format']}, but this wtgym reads up to {FORMAT}. "
                "Upgrade wtgym."
            )
        model.set_parameters(checkpoint["parameters"])
        model.num_timesteps = checkpoint["steps"]
        if checkpoint["log_ent_coef"] is not None:
            model.log_ent_coef.data.copy_(checkpoint["log_ent_coef"])  # type: ignore[attr-defined]
        for name, moments in _moments(model).items():
            mean, variance, moments.count = checkpoint["moments"][name]
            moments.mean, moments.var = mean.numpy(), variance.numpy()
        return dict(checkpoint["progress"])
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any of zipfile's, pickle's and torch's errors.
        raise InputError(
            f"{path} is damaged ({type(error).__name__}). Delete it to train from the start."
        ) from None


def _moments(model: BaseAlgorithm) -> dict[str, RunningMeanStd]:
    normaliser = model.get_vec_normalize_env()
    held = {} if normaliser is None else vars(normaliser)
    return {name: value for name, value in held.items() if isinstance(value, RunningMeanStd)}

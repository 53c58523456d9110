"""A training run in a folder: logged, validated, checkpointed and resumable."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from wtgym import InputError, InputWarning, Sampler, Scenario
from wtgym.toolkit import (
    ObjectiveLike,
    ScenarioLike,
    Validator,
    fingerprint,
    load_for_training,
    observation_scaling,
    parse_versioned,
    progress_bar,
    provenance,
    refuse_other_experiment,
    refuse_to_replace,
    to_json,
    whole_number,
    write_atomically,
)
from wttrain.checkpoint import load_checkpoint, save_checkpoint
from wttrain.curve import draw_curve, write_curve
from wttrain.export import as_policy
from wttrain.models import build_model
from wttrain.recipe import Recipe, load_recipe

FORMAT = 1
MANIFEST = "experiment.json"
_OUTPUTS = (MANIFEST, "policy.npz", "checkpoint.pt", "curve.csv", "curve.png", "snapshots", "tensorboard")
_CHECKPOINT_SECONDS = 20
_RULES = {"targets": "target-gradient", "age": "whittle"}
_OUR_PACKAGES = {"wtgym", "wtagents", "wttrain"}
_LIBRARIES = {"stable_baselines3", "sb3_contrib", "gymnasium", "torch", "numpy", "numba"}


@dataclass
class Training:
    """How a run has gone.

    Attributes:
        wt_bid_regret: WT-Bid's regret on the validation seeds.
        seconds: the time spent, over all resumptions.
        curve: (steps, seconds, regret) at each validation.
        rule, rule_regret: under another objective than total utility, the name of the hand-written rule for
            it, and its regret on those seeds.
    """

    wt_bid_regret: float
    seconds: float = 0.0
    curve: list[tuple[int, float, float]] = field(default_factory=list)
    rule: str = ""
    rule_regret: float | None = None


def train(
    recipe: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scenario: ScenarioLike | Sampler | None = None,
    slots: int | None = None,
    objective: ObjectiveLike = None,
    resource_units: int | None = None,
    seed: int = 0,
    steps: int | None = None,
    progress: bool = False,
    on_validation: Callable[[Training], None] | None = None,
) -> Training:
    """Train by a packaged recipe or a TOML file, into the folder `out`. The same call resumes.

    The policy is `out/policy.npz`: always the latest weights, never a selection among checkpoints.

    Args:
        recipe: a packaged recipe's name, such as "ppo-set", or the path of a TOML file.
        out: the run's folder. One that holds another run is refused.
        scenario: one network, a sampler or the name of a family to train on, in place of the recipe's.
        slots: the slots in a period of that scenario.
        objective, resource_units: in place of those of the scenario or the recipe, as for `Scenario`.
        seed: fixes the first weights, the episodes and the exploration.
        steps: the env's steps in all, in place of the recipe's.
        progress: whether to show a progress bar.
        on_validation: called after each validation, with the `Training` so far.

    Returns:
        A `Training`: its `curve` of (steps, seconds, regret) at each validation, the `wt_bid_regret` on the
        same runs, and the `seconds` spent.
    """
    seed, folder = whole_number("seed", seed, 0), Path(out)
    plan = load_recipe(os.fspath(recipe), steps=steps)
    if scenario is None and slots is not None:
        raise InputError("slots needs a scenario to apply to.")
    if scenario is None:
        sources = plan.sources(objective, resource_units)
    else:
        sources = [load_for_training(scenario, slots, None, objective, resource_units)]
        if objective is None:
            _warn_of_other_objective(os.fspath(recipe), sources[0])
        plan = plan.model_copy(update={"scenario": getattr(sources[0], "name", "") or "a sampler"})
    if isinstance(plan.scenario, str) and not isinstance(sources[0], Scenario):
        # A name alone would tell tables that the policy may have learned one network's channels.
        plan = plan.model_copy(update={"scenario": [plan.scenario]})
    model = build_model(plan, sources, _derive_seed(seed, 0))
    played = fingerprint(sources[0]) if len(sources) == 1 else fingerprint(list(map(fingerprint, sources)))
    card, unchecked = _open_folder(
        folder, {"recipe": plan.model_dump(mode="json"), "scenario": played, "seed": seed}
    )
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # The networks are too small to gain from more, and one thread is repeatable.
    try:
        validator = plan.validator(sources)
        if (folder / "checkpoint.pt").exists():
            training = Training(**load_checkpoint(folder / "checkpoint.pt", model))
            if unchecked and not np.isclose(training.wt_bid_regret, validator.regret("wt-bid"), rtol=1e-6):
                raise InputError(f"{folder} holds another experiment, which differs in its scenario.")
            model.set_random_seed(_derive_seed(seed, model.num_timesteps))
        else:
            training = Training(validator.regret("wt-bid"))
            if rule := _RULES.get(model.env.unwrapped.objective_name):  # type: ignore[union-attr]
                training.rule = rule
                training.rule_regret = validator.regret(training.rule)
        with progress_bar("Training", plan.steps, progress, done=model.num_timesteps) as advance:
            _Run(plan, folder, card, validator, training, advance, on_validation).finish(model)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"The last checkpoint is kept in {folder}: the same call resumes.")
        raise
    finally:
        torch.set_num_threads(threads)
    return training


def _warn_of_other_objective(recipe: str, source: Scenario | Sampler) -> None:
    """For the packaged recipes that are named after an objective."""
    given = getattr(source, "objective", None) or "utility"
    name, meant = getattr(given, "name", given), recipe.rpartition("-")[2]
    if meant in _RULES and meant != name:
        message = f'{recipe} is for the objective "{meant}", but will train for the scenario\'s, "{name}".'
        warnings.warn(message, InputWarning, stacklevel=3)


def _derive_seed(seed: int, steps: int) -> int:
    """SB3 seeds lane i with seed + i, so neighbouring seeds would share nearly all their episodes."""
    return int(np.random.SeedSequence([seed, steps]).generate_state(1)[0])


def _open_folder(folder: Path, definition: dict[str, object]) -> tuple[dict[str, object], bool]:
    """The record of the run in `folder`, which is begun unless it is this same run.

    Also whether the scenario is yet to be checked, by WT-Bid's regret on it: release 0.1.0's fingerprints
    of a user's own utility or process cannot be redone.
    """
    manifest = folder / MANIFEST
    if not manifest.is_file():
        refuse_to_replace(folder, _OUTPUTS)
        made = provenance("stable-baselines3", "torch")
        write_atomically(manifest, to_json({"format": FORMAT, **definition, "provenance": made}))
    record = parse_versioned(manifest.read_bytes(), manifest, FORMAT)
    unchecked = len(str(record.get("scenario"))) < len(str(definition["scenario"]))
    if unchecked:
        record["scenario"] = definition["scenario"]
    refuse_other_experiment(folder, record, definition)
    return {key: record.get(key) for key in ("recipe", "seed", "provenance")}, unchecked


def _in_users_code(error: BaseException) -> bool:
    """Whether it came through code that is neither ours nor a library's, such as a utility or a process."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = {name.partition(".")[0] for name in modules}
    return bool(packages - _OUR_PACKAGES - _LIBRARIES - sys.stdlib_module_names)


@dataclass(eq=False)
class _Run(BaseCallback):
    """Validates and checkpoints between updates."""

    plan: Recipe
    folder: Path
    card: dict[str, object]
    validator: Validator
    training: Training
    advance: Callable[[float], None]
    on_validation: Callable[[Training], None] | None

    def __post_init__(self) -> None:
        super().__init__()
        self._saved_at, self._drawn_at = time.monotonic(), -np.inf
        self._in_users_callback = False

    def finish(self, model: BaseAlgorithm) -> None:
        """Train for the steps that are left."""
        left = self.plan.steps - model.num_timesteps
        if left <= 0:
            return
        if isinstance(model, OffPolicyAlgorithm) and model.num_timesteps:
            self._refill(model)
        board = TensorBoardOutputFormat(str(self.folder / "tensorboard"))
        model.set_logger(Logger(None, [board]))
        try:
            model.learn(left, callback=self, reset_num_timesteps=False, log_interval=1)
            self._validate()
        except (ArithmeticError, TypeError, ValueError) as error:
            if self._in_users_callback or _in_users_code(error):
                raise
            cause = str(error).partition("\n")[0][:200]
            raise InputError(
                f"training failed after {model.num_timesteps:,} steps, which usually means a wrong "
                f"hyperparameter or too high a learning rate: {cause}"
            ) from error
        finally:
            board.close()

    @staticmethod
    def _refill(model: OffPolicyAlgorithm) -> None:
        """The replay buffer is too large to checkpoint: fill it from the restored policy, not learning."""
        steps, updates = model.num_timesteps, model.gradient_steps
        model.gradient_steps = 0
        model.learn(model.learning_starts, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        model.num_timesteps, model.gradient_steps = steps, updates

    def _on_step(self) -> bool:
        self.advance(self.plan.num_envs)
        return True

    def _on_rollout_start(self) -> None:
        curve, interval = self.training.curve, self.plan.steps / self.plan.validations
        if not curve or self.model.num_timesteps // interval > curve[-1][0] // interval:
            self._validate()
        elif time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            self._count_time()
            self._checkpoint()

    def _validate(self) -> None:
        steps, training = self.model.num_timesteps, self.training
        policy = as_policy(self.model, observation_scaling(self.model.env), {**self.card, "steps": steps})
        regret = self.validator.regret(policy)
        self._count_time()
        training.curve.append((steps, training.seconds, regret))
        self.logger.record("validation/regret", regret)
        self.logger.record("validation/wt_bid_regret", training.wt_bid_regret)
        if training.rule_regret is not None:
            self.logger.record("validation/rule_regret", training.rule_regret)
        self.logger.dump(steps)
        policy.save(self.folder / "snapshots" / f"{steps}.npz")
        policy.save(self.folder / "policy.npz")
        write_curve(self.folder, training.curve, training.wt_bid_regret, training.rule_regret)
        if steps >= self.plan.steps or training.seconds - self._drawn_at > _CHECKPOINT_SECONDS:
            rule = (
                ("wt-bid", training.wt_bid_regret)
                if training.rule_regret is None
                else (training.rule, training.rule_regret)
            )
            draw_curve(self.folder, training.curve, *rule)
            self._drawn_at = training.seconds
        self._checkpoint()  # Last, so that a checkpoint never claims what the folder lacks.
        if self.on_validation is not None:
            self._in_users_callback = True
            self.on_validation(training)
            self._in_users_callback = False

    def _count_time(self) -> None:
        now = time.monotonic()
        self.training.seconds += now - self._saved_at
        self._saved_at = now

    def _checkpoint(self) -> None:
        save_checkpoint(self.folder / "checkpoint.pt", self.model, asdict(self.training))

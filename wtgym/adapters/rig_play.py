"""Playing a policy through rigs."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym.adapters.agent import Predictor
from wtgym.adapters.batches import batch, unbatch
from wtgym.adapters.rig import Rig
from wtgym.model.scenario import Scenario


def play_out(
    policy: Any, deterministic: bool, scenario: Scenario, rigs: list[Rig], count: int
) -> Iterator[tuple[list[Any], list[Any]]]:
    """Step the rigs until their first `count` runs have finished. The policy sees those as one batch.

    Before each step, it yields their observations and the policy's actions.
    """
    width = len(rigs[0].runs)
    runs = [run for rig in rigs for run in rig.runs][:count]
    decide, observations = _decider(policy, deterministic, rigs, count), [rig.reset() for rig in rigs]
    # A wrapper may take many steps over one period's ordering, but not for ever.
    patience = 1000 + 100 * (scenario.clients + scenario.slots)
    for step in itertools.count():
        playing = [run.period for run in runs if not run.finished]
        if not playing:
            break
        if step > patience * (min(playing) + 1):
            raise UnsupportedScenario(
                f"after {step:,} steps, its wrappers have played {min(playing)} periods."
            )
        shown = [one for group in observations for one in group][:count]
        yield shown, (actions := decide(shown, step == 0))
        for index, rig in enumerate(rigs):
            if not all(run.finished for run in rig.runs):
                observations[index] = rig.step(actions[index * width : (index + 1) * width])


def _decider(
    policy: Any, deterministic: bool, rigs: list[Rig], count: int
) -> Callable[[list[Any], bool], list[Any]]:
    policy = policy if rigs[0].policy is None else rigs[0].policy
    if not hasattr(policy, "predict"):
        return lambda observations, first: [copy.deepcopy(policy(one)) for one in observations]
    predictor = Predictor(policy, deterministic)
    space = rigs[0].spaces[0]
    masked = predictor.takes("action_masks") and rigs[0].masks_actions

    def decide(observations: list[Any], first: bool) -> list[Any]:
        masks = (
            {"action_masks": batch([m for rig in rigs for m in rig.action_masks()][:count])} if masked else {}
        )
        actions = unbatch(predictor(batch(observations, space), np.full(count, first), **masks))
        if len(actions) != count:
            raise InputError(f"predict() gave {len(actions)} actions for a batch of {count} observations.")
        return actions

    return decide

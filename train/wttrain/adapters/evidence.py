"""What a model shows of its training env: its spaces, and the last observations that it was given.

SB3 keeps `_last_obs` as the policy saw it, until a model is given another env. `_last_original_obs` is one
from below VecNormalize, but off-policy models have it with or without that wrapper.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from wtgym import InputError, Permutation, Scenario
from wtgym.toolkit import view_for

_EXACT = 1e-4


def _clients(action_space: Any) -> int:
    return int(action_space.n if isinstance(action_space, gym.spaces.Discrete) else action_space.shape[0])


def view_of(observations: Any, model: Any) -> Any:
    """The parts of observations in the model's space, which must be a bare env's."""
    return view_for(model.observation_space, _clients(model.action_space))(observations)


def bare_env(observation_space: Any, action_space: Any) -> gym.Env[Any, Any] | None:
    """A WTBid-v0 or a WTSlot-v0 with just these spaces, if there is one."""
    discrete = isinstance(action_space, gym.spaces.Discrete)
    if not (discrete or len(action_space.shape or ()) == 1):
        return None
    try:
        view = view_for(observation_space, _clients(action_space))(getattr(observation_space, "high", ()))
        name, slots = (
            ("WTSlot-v0", float(view.slot[0])) if hasattr(view, "slot") else ("WTBid-v0", view.slots)
        )
        env = gym.make(
            name,
            scenario=Scenario(np.ones(view.clients), slots, target=0, objective=view.objective),  # type: ignore[arg-type]
            action_mode="client"
            if discrete
            else "order"
            if isinstance(action_space, Permutation)
            else "scores",
            observation_mode=view.observation_mode,
        )
    except InputError:
        return None
    return env if env.action_space == action_space else None


def is_raw(observations: Any, model: Any) -> bool:
    """Whether these are the env's own observations, whose parts agree with each other."""
    view = view_of(np.asarray(observations, np.float64), model)
    periods = np.expm1(np.minimum(view.clock, 30))
    if by_slot := hasattr(view, "slot"):
        whole = [
            view.attempts,
            view.delivered,
            view.slots_left,
            view.next_arrival,
            view.backlog,
            view.deadline,
        ]
        agree = (
            np.array_equal(whole, np.abs(np.rint(whole)))
            and np.array_equal(view.waiting, np.bitwise_count(view.backlog.astype(np.int64)))
            and ((view.next_arrival >= 1) & (view.next_arrival <= view.cycle)).all()
        )
    else:
        served = view.slot_client[..., None] == np.arange(view.clients)
        agree = (
            np.array_equal(view.attempts, served.sum(axis=-2))
            and np.array_equal(view.delivered, (served * view.slot_success[..., None]).sum(axis=-2))
            and np.isin(view.waiting, (0, 1)).all()
        )
    if not agree or view.observation_mode == "outcomes":
        return bool(agree and (by_slot or np.allclose(periods, np.rint(periods), rtol=1e-4)))
    slots_used = view.slots_per_period * np.maximum(periods, by_slot)
    deliveries = view.estimated_reliability * (slots_used + 2) - 1
    counted = np.rint(deliveries) if by_slot else view.delivery_ratios * periods
    worth = view.log_price if view.observation_mode == "bids" else view.log_marginal_utility
    return bool(
        np.allclose(deliveries, counted, rtol=1e-4 if by_slot else 1e-3, atol=1e-3)
        and view.recent_reliability.all()
        and worth.any()
    )


def saw_raw_observations(model: Any) -> bool:
    """False if a model with our spaces shows any sign of having been given other observations."""
    last, original = model._last_obs, model._last_original_obs
    if last is not None:
        return is_raw(last, model)
    return original is None or (hasattr(model, "buffer_size") and is_raw(original, model))


def lost_normaliser(model: Any) -> bool:
    """Whether a model without a VecNormalize shows that it had one, which may have scaled what it saw."""
    last, original = model._last_obs, model._last_original_obs
    if original is None or last is None:
        return original is not None and not hasattr(model, "buffer_size")
    return not saw_raw_observations(model) and is_raw(original, model)


def statistics_match(model: Any, normaliser: Any) -> bool | None:
    """Whether a VecNormalize is the one that made the model's last observations; None if it only may be.

    Undoing the right one gives whole numbers where the env has them. It may have been saved a step after the
    model, as callbacks do, or later still, and then it has drifted by at most what it saw in between.
    """
    if normaliser.observation_space != model.observation_space:
        return False
    if model._last_obs is None:
        return None
    if not normaliser.norm_obs:
        return False
    moments, seen = normaliser.obs_rms, model._last_obs

    def defect(mean: Any, variance: Any) -> float:
        raw = seen * np.sqrt(np.maximum(variance, 0) + normaliser.epsilon) + mean
        off = np.where(np.abs(seen) < np.float32(normaliser.clip_obs), np.abs(raw - np.rint(raw)), 0)
        view = view_of(off, model)
        more = view.slots_left if hasattr(view, "slot") else view.slot_success
        return float(np.concatenate([view.attempts, view.delivered, more], axis=-1).mean())

    now = defect(moments.mean, moments.var)
    if now <= _EXACT:
        return True
    latest = np.asarray(vars(normaliser).get("old_obs", ()), np.float64)
    if len(latest) and (before := moments.count - len(latest)) > 0:
        mean = (moments.count * moments.mean - latest.sum(axis=0)) / before
        squares = (moments.count * (moments.var + moments.mean**2) - (latest**2).sum(axis=0)) / before
        if defect(mean, squares - mean**2) <= _EXACT:
            return True
    later = (moments.count - model.num_timesteps - model.n_envs) / moments.count
    return None if now <= 2 * later else False

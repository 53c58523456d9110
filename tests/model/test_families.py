import gymnasium as gym
import numpy as np
import pytest

import wtgym
from wtgym.model.families import FAMILIES, TRACKS
from wtgym.model.transfer_channels import Drift, SharedFading
from wtgym.toolkit import fingerprint

TRAINING = [name for name, family in FAMILIES.items() if not family.transfer]


def draws(name, count):
    return [FAMILIES[name].sample(np.random.default_rng(seed)) for seed in range(count)]


def test_the_families_are_frozen():
    def facts(network):  # In single precision, since a power's last digits differ between processors.
        channels = [vars(condition) for condition in network.conditions]
        parts = [vars(network.utility), vars(network.flows), *channels, {"p": network.reliability}]
        parts.append(
            {"target": network.target, "sizes": [network.slots, network.horizon, network.resource_units]}
        )
        return [np.float32(v) for part in parts for k, v in part.items() if v is not None and k[0] != "_"]

    drawn = {name: [facts(network) for network in draws(name, 3)] for name in FAMILIES}
    assert fingerprint(drawn) == "aa0092fa8e26139136c215a114428a0d"


@pytest.mark.parametrize("track", TRACKS)
def test_one_stock_policy_fits_all_that_a_track_trains_on(track):
    env_id, mode = ("WTSlot-v0", "scores") if track == "slots" else ("WTBid-v0", None)
    envs = [gym.make(env_id, scenario=name, action_mode=mode) for name in TRACKS[track] if name in TRAINING]
    for env in envs:
        assert (env.observation_space, env.action_space) == (envs[0].observation_space, envs[0].action_space)
        env.reset(seed=0)
        first = env.unwrapped.scenario
        assert env.observation_space.contains(env.step(env.action_space.sample())[0])
        env.reset()
        assert (env.unwrapped.scenario.reliability != first.reliability).all()
        assert first.objective_name == (track if track in ("age", "targets") else "utility")


@pytest.mark.slow
@pytest.mark.parametrize("track", TRACKS)
def test_transfer_families_have_what_no_training_family_does(track):
    def kinds(names):
        networks = [network for name in names for network in draws(name, 30)]
        conditions = [condition for network in networks for condition in network.conditions]
        cycles = [len(c.reliability) * c.hold for c in conditions if isinstance(c, wtgym.Hopping)]
        return {network.clients for network in networks}, set(map(type, conditions)), cycles

    (size,), trained_kinds, trained_cycles = kinds([name for name in TRACKS[track] if name in TRAINING])
    sizes, new_kinds, new_cycles = kinds([name for name in TRACKS[track] if name not in TRAINING])
    assert (max(sizes), new_kinds - trained_kinds) == (3 * size, {SharedFading, Drift})
    assert max(trained_cycles) <= 48 < min(new_cycles)


def test_no_env_plays_a_transfer_family_but_compare_does():
    for make in (gym.make, gym.make_vec):
        with pytest.raises(wtgym.InputError, match="transfer family"):
            make("WTBid-v0", scenario="v3-orderings-drift")
    with pytest.raises(wtgym.InputError, match="transfer family"):
        gym.make("WTBid-v0", scenario="v3-orderings-cold").reset(options={"scenario": "v3-orderings-drift"})
    assert wtgym.compare("rand", "v3-orderings-drift", runs=2, horizon=20)["rand"].regret > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "v3-orderings-fadin"}, "v3-orderings-fading"),
        ({"scenario": "v3-orderings-cold", "objective": "age"}, "families are frozen"),
        ({"scenario": "v3-slots-deadlines"}, "draws cycles and deadlines"),
    ],
)
def test_a_wrong_use_of_a_family_is_refused(arguments, message):
    with pytest.raises(wtgym.InputError, match=message):
        gym.make("WTBid-v0", **arguments)


def test_shared_fading_has_its_stated_law():
    network = wtgym.Scenario([1.0, 0.5, 1.0], slots=1, horizon=200_000)
    table, _ = SharedFading((0, 0, 1), (1, 0.6, 0.2), 0.1).draw(network, np.random.default_rng(0))
    assert [(table[:, 0] == factor).mean() for factor in (1, 0.6, 0.2)] == pytest.approx(
        [0.5, 0.3, 0.2], abs=0.02
    )
    assert (table[:, 1] == table[:, 0] / 2).all()
    assert np.corrcoef(table[:, 0], table[:, 2])[0, 1] == pytest.approx(0, abs=0.03)
    assert np.corrcoef(table[5:, 0], table[:-5, 0])[0, 1] == pytest.approx(0.9**5, abs=0.02)


def test_a_drifting_link_starts_at_its_reliability_and_is_uniform_in_the_end():
    network = wtgym.Scenario(np.full(2000, 0.3), slots=1, horizon=2000)
    table, _ = Drift(0.03).draw(network, np.random.default_rng(0))
    assert (table[0].mean(), table[0].std()) == pytest.approx((0.3, 0.03), abs=0.003)
    assert np.quantile(table[-1], [0, 0.25, 0.5, 1]) == pytest.approx([0.05, 0.2875, 0.525, 1], abs=0.03)

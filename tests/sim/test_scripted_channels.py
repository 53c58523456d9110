import gymnasium as gym
import numpy as np
import pytest

import wtgym

RISING = np.arange(1, 6)[:, None] / 10


def tenths(condition, horizon):
    """What 200 lanes report of their one client's reliability, as a set of episodes."""
    scenario = wtgym.Scenario([1], 1, horizon=horizon, conditions=condition, report_channels=True)
    envs = gym.make_vec("WTBid-v0", 200, scenario=scenario)
    seen = [envs.reset(seed=0)[0], *(envs.step(np.zeros((200, 1)))[0] for _ in range(horizon - 1))]
    return set(map(tuple, np.rint(envs.view(np.array(seen)).reported_reliability[..., 0].T * 10).tolist()))


def test_runs_start_at_any_row_that_leaves_room_or_with_loop_at_any():
    assert tenths(wtgym.Trace(RISING), 3) == {(1, 2, 3)}
    assert tenths(wtgym.Trace(RISING, random_start=True), 3) == {(1, 2, 3), (2, 3, 4), (3, 4, 5)}
    held = wtgym.Trace(RISING.repeat(2, axis=0), loop=True, random_start=True, stride=2)
    assert tenths(held, 3) == {(k, k, k % 5 + 1) for k in range(1, 6)}


def test_hopping_goes_round_its_cycle_from_a_random_channel():
    expected = {tuple((start + period // 2) % 5 + 1 for period in range(70)) for start in range(5)}
    assert tenths(wtgym.Hopping(RISING, hold=2), 70) == expected


def test_each_run_is_scored_against_the_rows_that_it_played():
    trace = wtgym.Trace(np.repeat([[0.0], [1.0], [1.0]], [21, 9, 10], axis=0), random_start=True)
    result = wtgym.compare("rand", wtgym.Scenario([1], 1, horizon=10, conditions=trace), runs=30)["rand"]
    assert len(set(result.utilities)) > 4
    assert result.regrets == pytest.approx(0, abs=1e-3)


def test_hopping_can_be_sampled_and_written_in_toml(tmp_path):
    rng = np.random.default_rng(0)
    drawn = [wtgym.RandomScenarios(4, hopping=0.5).sample(rng) for _ in range(100)]
    assert 35 < sum(isinstance(c, wtgym.Hopping) for scenario in drawn for c in scenario.conditions) < 65
    text = 'slots = 2\n[hopping]\nreliability = [[1, "50%"], [0, 0.5]]\nhold = 3\n[[clients]]\ncount = 2'
    (tmp_path / "net.toml").write_text(text)
    scenario = wtgym.load_scenario(tmp_path / "net.toml")
    assert scenario.conditions == (wtgym.Hopping([[1, 0.5], [0, 0.5]], hold=3),)
    spec = gym.envs.registration.EnvSpec.from_json(gym.make("WTBid-v0", scenario=scenario).spec.to_json())
    assert gym.make(spec).scenario == scenario

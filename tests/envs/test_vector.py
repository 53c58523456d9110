import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector

import wtgym
from oracles import Saturating, assert_same

SOURCES = {
    "fixed": wtgym.load_scenario("tiny", horizon=6),
    "sampled": wtgym.RandomScenarios(4, horizon=(2, 9), fading=0.5, reporting=0.5, traffic=0.5),
    "own-utility": wtgym.Scenario([0.5, 0.7], 2, horizon=5, utility=Saturating([1, 2])),
    "trace": wtgym.Scenario(
        [1, 1], 2, horizon=35, conditions=wtgym.Trace(np.linspace(0, 1, 70).reshape(-1, 2))
    ),
}


def pair(mode, max_episode_steps=None, **options):
    options["max_episode_steps"] = max_episode_steps
    native = gym.make_vec("WTBid-v0", 5, autoreset_mode=mode, **options)
    return native, SyncVectorEnv([lambda: gym.make("WTBid-v0", **options)] * 5, autoreset_mode=mode)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"action_mode": "order", "max_episode_steps": 4}])
def test_every_lane_is_a_single_env_in_every_autoreset_mode(mode, source, options):
    native, sync = pair(mode, scenario=SOURCES[source], **options)
    assert type(native).__name__ == "WTBidVectorEnv"
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    assert_same(native.reset(seed=11), sync.reset(seed=11))
    native.action_space.seed(0)
    endings = 0
    for step in range(80):
        actions = native.action_space.sample().round(1)
        ours = native.step(actions)
        assert_same(ours, sync.step(actions))
        endings += ours[3].sum()
        mask = ours[3] & (mode is AutoresetMode.DISABLED) | (np.arange(5) == 2) & (step == 7)
        if mask.any():
            given = {"reset_mask": mask}
            assert_same(native.reset(options=given), sync.reset(options={"reset_mask": mask}))
            assert "reset_mask" in given
    assert endings >= 10


def test_each_lane_draws_a_new_scenario_at_each_reset():
    envs = gym.make_vec("WTBid-v0", 3, scenario=SOURCES["sampled"], horizon=7)
    drawn = [scenario for seed in (0, None) if envs.reset(seed=seed) for scenario in envs.scenarios]
    assert len(set(drawn)) == 6
    assert {scenario.horizon for scenario in drawn} == {7}


def test_the_autoreset_mode_belongs_to_the_instance():
    first, second = (gym.make_vec("WTBid-v0", autoreset_mode=mode) for mode in ("SameStep", "Disabled"))
    assert [env.metadata["autoreset_mode"].value for env in (first, second)] == ["SameStep", "Disabled"]


def test_gymnasiums_statistics_and_normalisation_wrappers_work():
    def wrap(envs):
        return vector.NormalizeReward(vector.NormalizeObservation(vector.RecordEpisodeStatistics(envs)))

    native, sync = map(wrap, pair(AutoresetMode.NEXT_STEP, horizon=10))
    native.reset(seed=0), sync.reset(seed=0)
    for _ in range(21):
        ours, theirs = native.step(np.zeros((5, 30))), sync.step(np.zeros((5, 30)))
        assert_same(ours[:4], theirs[:4])
    assert ours[4]["episode"]["r"] / 10 == pytest.approx(ours[4]["utility"])


def test_results_are_not_overwritten_by_later_calls():
    envs = gym.make_vec("WTBid-v0", 2, horizon=1)
    envs.reset(seed=0)
    kept = envs.step(np.zeros((2, 30)))
    expected = (*(part.copy() for part in kept[:4]), {key: value.copy() for key, value in kept[4].items()})
    envs.reset(options={"reset_mask": np.array([True, False])}), envs.step(np.zeros((2, 30)))
    assert_same(kept, expected)


def test_bad_calls_are_refused_and_change_nothing():
    envs, twin = (gym.make_vec("WTBid-v0", 2, horizon=1, autoreset_mode="Disabled") for _ in range(2))
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 30)))
    envs.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(wtgym.InputError, match="client 0 in parallel environment 1 is nan"):
        envs.step(np.array([[0.0], [np.nan]]).repeat(30, axis=1))
    with pytest.raises(wtgym.InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.array([0, 1])})
    assert_same(envs.step(np.zeros((2, 30))), twin.step(np.zeros((2, 30))))
    with pytest.raises(ResetNeeded, match="parallel environment 0 has ended"):
        envs.step(np.zeros((2, 30)))
    with pytest.raises(wtgym.InputError, match="limit"):
        gym.make_vec("WTBid-v0", 10**10)


@pytest.mark.slow
def test_subprocesses_find_the_env_by_its_module():
    envs = gym.make_vec("wtgym:WTBid-v0", 2, vectorization_mode="async", vector_kwargs={"context": "spawn"})
    assert_same(envs.reset(seed=3), gym.make_vec("WTBid-v0", 2).reset(seed=3))
    envs.close()


def test_each_lane_is_rendered():
    native, sync = pair(AutoresetMode.NEXT_STEP, render_mode="ansi")
    for envs in (native, sync):
        envs.reset(seed=0), envs.step(np.zeros((5, 30)))
    assert native.render() == sync.render()


def test_view_takes_its_argument_by_the_names_of_the_first_release():
    env, envs = gym.make("WTBid-v0"), gym.make_vec("WTBid-v0", 2)
    assert env.view(observation=env.reset()[0]).waiting.shape == (30,)
    assert envs.view(observations=envs.reset()[0]).waiting.shape == (2, 30)


def test_a_step_limit_that_the_horizon_comes_before_is_warned_of():
    with pytest.warns(wtgym.InputWarning, match="ends every episode within 500 steps"):
        gym.make_vec("WTBid-v0", 2, scenario="tiny", max_episode_steps=2000)
    with warnings.catch_warnings(action="error"):
        gym.make_vec("WTSlot-v0", 2, scenario="tiny", max_episode_steps=2000)


def test_a_batch_of_orderings_follows_the_spaces_seed():
    def sample(seed):
        return gym.vector.utils.batch_space(wtgym.Permutation(9, seed=seed), 2).sample().tolist()

    assert sample(0) == sample(0) != sample(1)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_any_vector_envs_spec_goes_to_json_and_back(mode):
    scenario = wtgym.Scenario([0.5, 0.7], 2)
    spec = gym.envs.registration.EnvSpec.from_json(
        gym.make_vec("WTBid-v0", 2, mode, scenario=scenario).spec.to_json()
    )
    assert wtgym.load_scenario(spec.kwargs["scenario"]) == scenario

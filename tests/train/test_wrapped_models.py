"""`compare` of Stable-Baselines3's models against hand-written loops on the same seeds."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    unwrap_vec_normalize,
)

import wtgym
from oracles import ROOT, assert_same
from wrapping import SEEDS, SMALL, WRAPPERS, First, by_hand, make
from wtgym import InputError, Wrapped
from wtgym.evaluation.workers import local_workers
from wttrain import ClientPPO, SetPolicy, WTBidVecEnv, export_policy

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(mini-batch|truncated)")]
ON_POLICY = {"n_steps": 16, "policy_kwargs": {"net_arch": [8]}}
OFF_POLICY = {"buffer_size": 200, "learning_starts": 40, "batch_size": 8, "policy_kwargs": {"net_arch": [8]}}


def trained(algorithm, env, steps=48, **options):
    name = "MultiInput" if isinstance(env.observation_space, gym.spaces.Dict) else "Mlp"
    if algorithm is RecurrentPPO:
        name, options["policy_kwargs"] = f"{name}Lstm", {"net_arch": [8], "lstm_hidden_size": 8}
    usual = OFF_POLICY if algorithm in (SAC, TD3, DQN, TQC, CrossQ) else ON_POLICY
    usual = {"n_delta": 2} if algorithm is ARS else copy.deepcopy(usual)
    return algorithm(f"{name}Policy", env, **{"seed": 0} | usual | options).learn(steps)


class Hand:
    """A model's `predict` as a function, with its state."""

    def __init__(self, model, deterministic=True):
        self.model, self.deterministic = model, deterministic

    def begin(self, seed):
        self.state = None
        set_random_seed(seed % 2**32)
        self.model.action_space.seed(seed % 2**32)

    def __call__(self, observation):
        action, self.state = self.model.predict(observation, self.state, None, self.deterministic)
        return action


def in_a_loop(model, env, deterministic=True):
    hand = Hand(model, deterministic)
    return by_hand(hand, env, hand.begin)


def in_a_vec_loop(model, env):
    finals, hand = [], Hand(model)
    for seed in SEEDS:
        hand.begin(seed), env.seed(seed)
        observations, ended = env.reset(), [False]
        while not ended[0]:
            observations, _, ended, infos = env.step(hand(observations))
        finals.append(infos[0]["utility"])
    return finals


def result(agent, scenario=SMALL, **options):
    return wtgym.compare({"it": agent}, scenario, runs=5, **options)["it"]


ALGORITHMS = [PPO, A2C, SAC, TD3, DQN, RecurrentPPO]
KINDS = [
    "normalise a frame stack",
    "rescale observations",
    "own features",
    "dict",
    "rescale actions",
    "discrete",
]


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [
        (algorithm, kind)
        for algorithm in ALGORITHMS
        for kind in (WRAPPERS if algorithm is PPO else KINDS)
        if (algorithm, kind) not in [(SAC, "discrete"), (TD3, "discrete"), (DQN, "rescale actions")]
    ],
)
def test_a_model_brings_its_gymnasium_wrappers(algorithm, kind):
    env = WRAPPERS[kind](First(make()) if algorithm is DQN and kind != "discrete" else make())
    model = trained(algorithm, env)
    assert_same(result(model).utilities, in_a_loop(model, env))


class Differences(VecEnvWrapper):
    """A user's own, with a row for each lane."""

    def __init__(self, venv):
        super().__init__(venv, gym.spaces.Box(-np.inf, np.inf, venv.observation_space.shape))
        self.last = np.zeros((venv.num_envs, *venv.observation_space.shape), np.float32)

    def reset(self):
        self.last[:] = self.venv.reset()
        return self.last.copy()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        change, self.last[:] = observations - self.last, observations
        return change, *rest


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("outer", [lambda env: VecFrameStack(env, 3), Differences])
def test_a_model_brings_its_vec_env_wrappers(algorithm, outer):
    def wrap(count):
        env = DummyVecEnv([lambda: First(make())] * count) if algorithm is DQN else WTBidVecEnv(count, SMALL)
        # Off-policy algorithms take VecNormalize only as the outermost wrapper.
        return (
            VecNormalize(outer(env)) if algorithm in (SAC, TD3, DQN) else outer(VecNormalize(VecMonitor(env)))
        )

    model, one = trained(algorithm, wrap(2)), wrap(1)
    normaliser, frozen = model.get_vec_normalize_env(), unwrap_vec_normalize(one)
    count, got = normaliser.obs_rms.count, result(model)
    frozen.obs_rms, frozen.training = normaliser.obs_rms, False
    assert_same(got.utilities, in_a_vec_loop(model, one))
    assert (normaliser.training, normaliser.obs_rms.count, got.warning) == (True, count, None)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_stochastic_play_is_seeded_run_by_run_and_leaves_the_global_generators_alone(algorithm, tmp_path):
    env = WRAPPERS["own features"](First(make()) if algorithm is DQN else make())
    model = trained(algorithm, env, **{"exploration_final_eps": 0.5} if algorithm is DQN else {})
    model.save(tmp_path / "model.zip")
    before = torch.get_rng_state()
    got = result(Wrapped(model, env, deterministic=False)).utilities
    assert torch.equal(torch.get_rng_state(), before)
    assert_same(got, in_a_loop(model, env, deterministic=False))
    assert_same(got, result(Wrapped(tmp_path / "model.zip", env, deterministic=False)).utilities)
    assert (got == result(model).utilities).all() == (algorithm is TD3)  # TD3's policy has no noise.


def test_each_run_draws_its_own_state_dependent_noise():
    model, env = trained(PPO, make(), use_sde=True), make()
    hand = Hand(model, deterministic=False)
    expected = by_hand(hand, env, lambda seed: (hand.begin(seed), model.policy.reset_noise()))
    assert_same(result(Wrapped(model, env, deterministic=False)).utilities, expected)


@pytest.mark.parametrize("limit", [lambda env: env, lambda env: gym.wrappers.TimeLimit(env, 30)])
def test_a_wrapper_may_read_the_spec_and_set_the_spaces_of_the_env_below(limit):
    def wrap(env):
        return TimeFeatureWrapper(limit(env))

    model = trained(PPO, wrap(make()))
    for agent in (model, Wrapped(model, wrap)):
        assert_same(result(agent).utilities, in_a_loop(model, wrap(make())))


def test_action_masks_reach_a_maskable_model():
    env = ActionMasker(First(make()), lambda env: env.unwrapped.np_random.permutation(6) < 2)
    model = trained(MaskablePPO, env)
    expected = by_hand(
        lambda o: model.predict(o, deterministic=True, action_masks=env.action_masks())[0], env
    )
    assert_same(result(model).utilities, expected)


def test_wrappers_in_subprocesses_are_fetched_and_monitors_get_no_new_lines(tmp_path):
    wrap = WRAPPERS["a lambda on the env"]
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    env = make_vec_env(make, 2, monitor_dir=tmp_path, wrapper_class=wrap, **options)
    model = trained(PPO, env, 64)
    logged = (tmp_path / "0.monitor.csv").read_text()
    assert_same(result(model).utilities, in_a_loop(model, wrap(make())))
    assert (tmp_path / "0.monitor.csv").read_text() == logged
    model.learn(32), env.close()
    with pytest.raises(InputError, match="changed its observations"):
        result(model)


def test_a_wrapped_model_resumes_runs_on_workers_and_is_known_once_it_has_learned_more(tmp_path):
    model = trained(PPO, VecFrameStack(VecNormalize(WTBidVecEnv(2, SMALL)), 2))
    with local_workers(1) as executor:
        first = result(model, out=tmp_path, executor=executor).utilities
    assert_same(first, result(model).utilities)
    assert_same(first, result(model, out=tmp_path).utilities)
    with pytest.raises(InputError, match="does not play as it did"):
        result(model.learn(32), out=tmp_path)


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3, RecurrentPPO, TRPO, TQC, CrossQ, ARS])
def test_a_zip_plays_as_its_model_does_beside_another_runs_statistics(algorithm, tmp_path):
    trained(PPO, VecNormalize(WTBidVecEnv(1, SMALL))).env.save(tmp_path / "vecnormalize.pkl")
    model = trained(algorithm, make())
    model.save(tmp_path / "model.zip")
    got = result(tmp_path / "model.zip")
    assert_same(got.utilities, in_a_loop(model, make()))
    assert got.told == "the observation"


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_statistics_are_used_only_by_the_model_that_was_trained_with_them(algorithm, tmp_path):
    mine, other = (trained(algorithm, VecNormalize(WTBidVecEnv(2, SMALL)), 100, seed=seed) for seed in (0, 9))
    mine.save(file := tmp_path / "mine.zip")
    for lost in (file, algorithm.load(file)):
        with pytest.raises(InputError, match=r"trained under VecNormalize.*wtgym\.Wrapped"):
            result(lost)
    for name in ("vecnormalize.pkl", "mine.vecnormalize.pkl"):
        other.env.save(tmp_path / name)
        with pytest.raises(InputError, match=f"{name} is from another training"):
            result(file)
    mine.env.save(tmp_path / "vec_normalize.pkl")
    got = result(file)
    assert_same(got.utilities, result(mine).utilities)
    assert (got.told, got.warning) == ("the observation, normalised by vec_normalize.pkl", None)


def test_statistics_from_a_callback_are_recognised_and_later_ones_need_the_models_name(tmp_path):
    model = PPO("MlpPolicy", VecNormalize(WTBidVecEnv(2, SMALL)), seed=0, **ON_POLICY)
    model.learn(96, CheckpointCallback(20, tmp_path, save_vecnormalize=True))
    got = result(file := tmp_path / "rl_model_40_steps.zip")
    assert (got.told, got.warning) == (
        "the observation, normalised by rl_model_vecnormalize_40_steps.pkl",
        None,
    )
    (tmp_path / "rl_model_vecnormalize_40_steps.pkl").unlink()
    model.env.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match=r"copy it to rl_model_40_steps\.vecnormalize\.pkl"):
        result(file)
    model.env.save(tmp_path / "rl_model_40_steps.vecnormalize.pkl")
    assert "only its name" in result(file).warning


def test_a_model_whose_rewards_alone_were_normalised_needs_no_statistics(tmp_path):
    model = trained(PPO, VecNormalize(WTBidVecEnv(2, SMALL), norm_obs=False))
    model.save(tmp_path / "model.zip")
    assert_same(result(tmp_path / "model.zip").utilities, in_a_loop(model, make()))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("kind", ["normalise", "rescale actions", "own features", "a lambda on the env"])
def test_a_model_that_has_lost_its_wrappers_is_refused_until_it_is_given_them(algorithm, kind, tmp_path):
    model = trained(algorithm, env := WRAPPERS[kind](make()))
    model.save(file := tmp_path / "model.zip")
    for lost in (file, algorithm.load(file)):
        with pytest.raises(InputError, match=r"under wrappers.*wtgym\.Wrapped"):
            result(lost)
    assert_same(result(Wrapped(file, env)).utilities, result(model).utilities)


def test_a_model_loaded_onto_the_wrong_env_is_refused(tmp_path):
    trained(PPO, VecNormalize(WTBidVecEnv(1, SMALL))).save(file := tmp_path / "model.zip")
    with pytest.raises(InputError, match="lost the statistics"):
        result(PPO.load(file, make()))
    with pytest.raises(InputError, match="none of the statistics"):
        result(PPO.load(file, VecNormalize(DummyVecEnv([make]))))
    for attempt in (lambda: result(PPO.load(file, make(), force_reset=False)), lambda: Wrapped(file, make())):
        with pytest.raises(InputError, match="this env has none"):
            attempt()
    trained(SAC, VecNormalize(WTBidVecEnv(1, SMALL))).save(tmp_path / "sac.zip")
    assert "erased the signs" in result(SAC.load(tmp_path / "sac.zip", make())).warning
    with pytest.raises(InputError, match="these wrappers give"):
        Wrapped(file, First(make()))


def test_a_function_may_load_the_statistics_around_the_env_that_it_is_given(tmp_path):
    model = trained(PPO, VecNormalize(WTBidVecEnv(2, SMALL)))
    model.env.save(file := tmp_path / "statistics.pkl")
    agent = Wrapped(model, lambda env: VecNormalize.load(file, DummyVecEnv([lambda: env])))
    assert_same(result(agent).utilities, result(model).utilities)


@pytest.mark.parametrize("kind", WRAPPERS)
def test_an_export_acts_as_its_model_does_or_is_refused(kind, tmp_path):
    model = trained(PPO, WRAPPERS[kind](gym.wrappers.TransformReward(make(), np.tanh)))
    if kind in ("none", "normalise"):
        export_policy(model, tmp_path / "policy.npz")
        assert_same(result(tmp_path / "policy.npz").utilities, result(model).utilities)
    else:
        with pytest.raises(InputError, match=r"cannot be exported.*compare takes the model as it is"):
            export_policy(model, tmp_path / "policy.npz")


def test_a_set_policy_serves_any_network_unless_wrappers_stand_between():
    plain = PPO(SetPolicy, gym.wrappers.TransformReward(make(), np.tanh), seed=0)
    assert len(result(plain, "tiny", horizon=5).delivery_ratios) == 5
    env = gym.wrappers.TransformAction(make(), np.negative, None)
    backwards = PPO(SetPolicy, env, seed=0)
    # With noise, since at the start its scores differ by rounding alone.
    assert_same(result(Wrapped(backwards, env, False)).utilities, in_a_loop(backwards, env, False))
    assert result(backwards).told == "the observation, through TransformAction"
    with pytest.raises(InputError, match="6 clients and 4 slots, not 5"):
        result(backwards, "tiny")


def test_zips_saved_with_the_first_release_open_and_go_on_learning():
    file = ROOT / "tests/frozen/model-1-set.zip"
    assert result(file).utilities.mean() == pytest.approx(-4.558497657341846)
    assert ClientPPO.load(file, WTBidVecEnv(2, SMALL)).learn(16).num_timesteps == 16
    assert PPO.load(ROOT / "tests/frozen/model-1-order.zip").action_space == wtgym.Permutation(6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PPO(SetPolicy, VecNormalize(WTBidVecEnv(2, SMALL))).learn(1), "norm_obs=False"),
        (lambda: ClientPPO(SetPolicy, VecNormalize(WTBidVecEnv(2, SMALL))), "norm_obs=False"),
        (lambda: ClientPPO(SetPolicy, WTBidVecEnv(2, SMALL), gamma=0.9), "no use for gamma"),
        (
            lambda: PPO("MlpPolicy", make(action_mode="order"), seed=0).learn(1),
            'train it on action_mode="scores"',
        ),
    ],
)
def test_a_training_that_cannot_work_fails_at_once_with_advice(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()

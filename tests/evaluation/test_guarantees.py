"""What scoring holds to whatever an agent or a wrapper does, on one fixed scenario."""

import copy
import dataclasses
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from comparing import TINY, greedy, result_of
from oracles import assert_same, play
from wtgym import InputError, PowerUtility, Scenario, Wrapped
from wtgym.evaluation import experiment
from wtgym.evaluation.independence import Independence
from wtgym.studies.relative_score import RelativeScore


def looking(look, when="reset"):
    class Looks(wtagents.Gradient):
        def reset(self, scenario):
            self.scenario = scenario
            if when == "reset":
                look(scenario)

        def act(self, view):
            if when == "late" and np.expm1(view.age).max() > 25:
                look(self.scenario)
            return super().act(view)

    return Looks


@pytest.mark.slow
@pytest.mark.parametrize("when", ["reset", "late"])
@pytest.mark.parametrize(
    "look",
    [
        lambda s: np.testing.assert_equal(s.reliability, TINY.reliability),
        lambda s: s.conditions,
        lambda s: s.name,
        lambda s: s.fixed_channels,
        lambda s: s == TINY,
        wtgym.solve,
        pickle.dumps,
        wtgym.toolkit.fingerprint,
        lambda s: dataclasses.replace(s, horizon=4).reliability,
    ],
)
def test_an_agent_keeps_its_access_but_reading_the_channels_moves_it_to_their_group(look, when):
    result = result_of(looking(look, when))
    assert (result.group, "so tables group it with the agents that are told channels" in result.warning) == (
        "told channels too",
        True,
    )


def test_reading_anything_else_moves_nobody():
    def look(s):
        assert isinstance(copy.deepcopy(s), Scenario) and "tiny" not in repr(s)
        assert s.replace(horizon=2).horizon == 2
        assert (s.clients, s.slots, s.horizon, s.utility, s.target) == (5, 4, 30, TINY.utility, None)

    result = result_of(looking(look))
    assert (result.group, result.warning) == ("told utilities", None)


def test_a_suite_shows_the_most_that_an_agent_saw_in_any_scenario():
    agents = {"it": looking(lambda s: s.horizon == 9 and s.reliability), "rand": "rand"}
    results = wtgym.sweep(agents, [TINY, TINY.replace(horizon=9, name="short")], runs=3)
    assert "looked at" in RelativeScore("rand", ()).entries(list(results.values()), {"it": ["it"]})["it"].told


@pytest.mark.parametrize(
    "kept", [TINY.reliability, np.log(TINY.reliability).astype(np.float32), list(TINY.reliability)]
)
def test_an_agent_that_was_handed_the_reliabilities_beforehand_is_moved_too(kept):
    assert "holds the scenario's reliability" in result_of(lambda o: greedy(o) + kept).warning
    assert result_of(lambda o: greedy(o) + kept, TINY.replace(reliability=[0.9] * 4 + [0.2])).warning is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keep", "look"),
    [
        (lambda env: None, lambda self: self.unwrapped.reliability),
        (lambda env: None, lambda self: self.get_wrapper_attr("scenario").conditions),
        (lambda env: None, lambda self: self.unwrapped._sim.reliability),
        (lambda env: None, lambda self: self.spec.kwargs["scenario"].reliability),
        (lambda env: env.unwrapped.scenario, lambda self: self.kept.reliability),
        (lambda env: env.unwrapped.reliability.copy(), lambda self: self.kept),
        (lambda env: env.unwrapped.scenario, lambda self: None),
    ],
)
@pytest.mark.parametrize("as_function", [False, True])
def test_so_is_a_wrapper_that_reads_them_by_any_way_and_only_such_a_one(keep, look, as_function):
    seen = []

    class Peeks(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.kept = keep(env)

        def observation(self, observation):
            seen.append(look(self) is not None)
            return observation

    result = result_of(Wrapped(greedy, Peeks if as_function else Peeks(gym.make("WTBid-v0", scenario=TINY))))
    assert result.group == ("told channels too" if seen[-1] else "told utilities")


class PoolsLate(wtagents.Gradient):
    def reliability(self, view):
        own = view.estimated_reliability
        late = np.expm1(view.age).min() > 150
        return np.broadcast_to(own.reshape(-1, view.clients).mean(axis=0), own.shape) if late else own


def test_an_agent_that_pools_its_runs_only_late_gets_the_numbers_of_a_plain_loop():
    scenario = wtgym.load_scenario("paper", horizon=200)
    results = wtgym.compare([PoolsLate], scenario, runs=3)
    assert_same(
        results["PoolsLate"].utilities, [play(PoolsLate(), scenario, s)["utility"] for s in results.seeds]
    )


def test_so_does_one_that_also_draws_for_each_run():
    sizes = []

    class Noisy(PoolsLate):
        def act(self, view):
            sizes.append(len(view.age))
            return super().act(view) + 1e-3 * self.rng.random(view.attempts.shape)

    result_of(Noisy, "paper", horizon=200, runs=2)
    assert sizes[-1] == 1


def test_so_does_one_whose_test_of_the_batch_is_seldom_true_in_any_one_run():
    class Slips(wtagents.Gradient):
        def act(self, view):
            rare = (view.attempts[..., 0] == 3) & (view.attempts[..., 1] == 2) & (view.attempts[..., 2] == 3)
            return super().act(view) * (-1 if rare.any() else 1)

    results = wtgym.compare([Slips], TINY, runs=60)
    assert_same(results["Slips"].utilities, [play(Slips(), TINY, s)["utility"] for s in results.seeds])


def test_an_agent_of_ones_own_under_the_name_of_the_reference_is_warned_of():
    with pytest.warns(wtgym.InputWarning, match="gains over it"):
        wtgym.compare({"wt-bid": greedy}, TINY, runs=2)


def test_runs_that_the_last_release_stored_from_such_a_batch_are_set_aside(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(experiment, "try_independence", lambda *given: Independence())
        pooled = result_of(PoolsLate, "paper", horizon=200, out=tmp_path)
    with pytest.warns(wtgym.InputWarning, match=r"in release 0\.2\.0 the runs of it could share"):
        resumed = result_of(PoolsLate, "paper", horizon=200, out=tmp_path)
    assert_same(resumed.regrets, result_of(PoolsLate, "paper", horizon=200).regrets)
    assert (
        wtgym.load_results(tmp_path / "superseded")["paper"]["it"].regret == pooled.regret != resumed.regret
    )


@pytest.mark.slow
@pytest.mark.parametrize("clone", [copy.deepcopy, copy.copy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("restarted", [False, True])
def test_a_copy_is_not_scored_never_meets_the_runs_luck_and_counts_as_reading_the_channels(clone, restarted):
    alike = []

    class Baseline(gym.Wrapper):
        def reset(self, **arguments):
            first = self.env.reset(**arguments)
            self.twin = clone(self.env)
            if restarted:
                self.twin.reset(**arguments)
            return first

        def step(self, action):
            ahead, result = self.twin.step(action), self.env.step(action)
            alike.append((ahead[4]["slot_success"] == result[4]["slot_success"]).all())
            return result

    result = result_of(Wrapped(greedy, Baseline))
    assert_same(result.regrets, result_of(greedy).regrets)
    assert (np.mean(alike) < 0.4, result.group) == (True, "told channels too")


def test_a_wrapper_cannot_change_the_runs_luck_or_rewind_it():
    class Reseeds(gym.Wrapper):
        def step(self, action):
            self.np_random = np.random.default_rng(0)
            return self.env.step(action)

    class Rewinds(gym.Wrapper):
        def step(self, action):
            saved = copy.deepcopy(vars(self.env))
            self.env.step(action)
            vars(self.env).update(saved)
            return self.env.step(action)

    assert_same(result_of(Wrapped(greedy, Reseeds)).regrets, result_of(greedy).regrets)
    with pytest.raises(InputError, match=r"step a copy\.deepcopy"):
        result_of(Wrapped(greedy, Rewinds))


def test_the_sampler_of_a_training_env_is_left_alone():
    class Counting:
        clients, max_slots, calls = 5, 4, 0

        def sample(self, rng):
            self.calls += 1
            return TINY

    sampler = Counting()
    result_of(Wrapped(greedy, gym.make("WTBid-v0", scenario=sampler)))
    assert sampler.calls == 0


@pytest.mark.parametrize("obeys", [True, False])
def test_a_users_normaliser_is_frozen_by_its_training_flag_or_else_warned_of(obeys):
    class Centred(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, observation):
            if getattr(self, "training", True) or not obeys:
                self.mean = 0.9 * self.mean + 0.1 * observation
            return observation - self.mean

    env = Centred(gym.make("WTBid-v0", scenario=TINY))
    env.training = True
    result = result_of(Wrapped(lambda observation: observation[30:35], env))
    assert (env.training, env.mean) == (True, 0)
    assert result.warning is None if obeys else "went on learning" in result.warning


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [None, gym.Wrapper, gym.make("WTSlot-v0")])
def test_wasted_slots_are_warned_of_for_each_kind_of_agent(wrap):
    def warning(policy):
        return result_of(policy if wrap is None else Wrapped(policy, wrap), "factory", horizon=2).warning

    assert "wastes those slots" in warning(lambda observation: 7)
    assert warning(lambda observation: wtgym.SlotView(observation, 8).waiting.argmax()) is None


def test_the_shortfall_against_targets_is_shown_and_stored(tmp_path):
    scenario = Scenario([1, 1], 1, horizon=10, target=[0.2, 0.45])
    agents = {"first": lambda observation: np.array([1.0, 0]), "turns": "round-robin"}
    results = wtgym.compare(agents, scenario, runs=3, out=tmp_path)
    for each in (results, wtgym.load_results(tmp_path)["custom"]):
        assert [result.target_shortfall for result in each.values()] == pytest.approx([0.45, 0])
        assert "Regret ignores the clients' targets" in str(each) and "0.4500" in str(each)
    assert "target" not in str(wtgym.compare("rand", scenario.replace(target=None), runs=2))


@pytest.mark.parametrize(
    ("weight", "exponent"), [(60, 0), (72, 0), (74, 0), (94, 0), (9000, -1), (11000, -1)]
)
def test_the_warning_of_negative_regret_comes_just_when_starving_a_client_could_pass_the_optimum(
    weight, exponent
):
    # The second client has q* = 1 / (1 + weight^(1 / (1 − a))), and needs q*·T ≥ (1 − a)^(−1/a) / 2.
    scenario = Scenario([1, 1], 1, horizon=100, utility=PowerUtility([weight, 1], exponent))
    packets, needed = 100 / (1 + weight ** (1 / (1 - exponent))), 1 if exponent else np.e / 2
    results = wtgym.compare({"starve": lambda observation: np.array([1.0, 0.0])}, scenario, runs=2)
    assert bool(results.warning) == (packets < needed)
    assert results.warning or results["starve"].regret >= 0


class Given(wtagents.Gradient):
    def __init__(self, scenario):
        self.scenario = scenario

    def reliability(self, view):
        return self.scenario.reliability


def oracle(observation, p=TINY.reliability):
    return np.log(p) + wtgym.ObservationView(observation, 5).log_marginal_utility


def declared(observation):
    return greedy(observation)


declared.told = "channels"


@pytest.mark.parametrize(
    "agent",
    [
        Given(TINY),
        oracle,
        functools.partial(lambda o, p: greedy(o) + p, p=TINY.reliability),
        lambda observation: greedy(observation) + TINY.reliability,
        Wrapped(lambda observation: greedy(observation) + TINY.reliability, gym.Wrapper),
        declared,
    ],
)
def test_each_usual_way_of_handing_an_agent_the_channels_moves_it(agent):
    assert result_of(agent).group == "told channels too"


def test_one_that_holds_the_scenario_for_its_size_is_not_moved():
    assert result_of(lambda o: wtgym.ObservationView(o, TINY.clients).estimated_reliability).warning is None


def test_an_instance_whose_lambda_refers_to_itself_plays_as_its_class_does():
    class Counts(wtagents.Gradient):
        def __init__(self):
            self.tried = self.got = 0
            self.estimate = lambda: (self.got + 1) / (self.tried + 2)

        def reliability(self, view):
            self.tried, self.got = self.tried + view.attempts, self.got + view.delivered
            return self.estimate()

    assert_same(result_of(instance := Counts()).regrets, result_of(Counts).regrets)
    assert instance.estimate() == 0.5


@pytest.mark.parametrize("as_function", [False, True])
def test_a_policy_and_a_wrapper_that_share_an_object_still_do(as_function):
    counts = np.zeros((2, 5))

    class Tracks(gym.ObservationWrapper):
        def __init__(self, env, counts):
            super().__init__(env)
            self.counts = counts

        def observation(self, observation):
            self.counts[:] = self.counts * (observation[-1] > 0) + observation[:10].reshape(2, 5)
            return observation

    def policy(observation):
        return np.log((counts[1] + 1) / (counts[0] + 2)) + observation[30:35]

    env = (
        (lambda bare: Tracks(bare, counts))
        if as_function
        else Tracks(gym.make("WTBid-v0", scenario=TINY), counts)
    )
    assert_same(result_of(Wrapped(policy, env)).utilities, result_of(greedy).utilities)


def test_what_an_agent_learns_once_and_keeps_on_its_class_is_warned_of():
    class Remembers(wtagents.Gradient):
        memo = None

        def reliability(self, view):
            if np.expm1(view.age).max() > 25 and Remembers.memo is None:
                Remembers.memo = view.estimated_reliability[0].copy()
            return 1 - view.estimated_reliability if self.memo is None else self.memo

    assert "its regret is not valid" in result_of(Remembers).warning


GLOBAL_GENERATOR = np.random.default_rng(0)


def test_a_global_generator_that_a_method_uses_is_seeded_for_each_run_and_put_back():
    class Draws(wtagents.Gradient):
        def act(self, view):
            return GLOBAL_GENERATOR.random(view.attempts.shape)

    assert result_of(Draws).warning is None
    assert GLOBAL_GENERATOR.random() == np.random.default_rng(0).random()


def test_an_agents_own_attribute_called_reliability_is_not_taken_for_the_scenarios():
    class Estimates:
        told, scenario = "utilities", TINY

        def __init__(self):
            self.scenario = TINY

        def act(self, view):
            self.reliability = view.estimated_reliability
            return np.log(self.reliability) + view.log_marginal_utility

    assert result_of(Estimates).warning is None


def test_an_agent_that_draws_for_each_run_and_counts_the_batch_is_played_run_by_run():
    sizes = []

    class Anneals(wtagents.Gradient):
        seen, counts_runs = 0, True

        def act(self, view):
            sizes.append(len(view.age))
            self.seen += sizes[-1] if self.counts_runs else 1
            return super().act(view) + 30 * self.rng.normal(size=view.attempts.shape) * (self.seen < 60)

    class Sound(Anneals):
        counts_runs = False

    assert (result_of(Anneals).warning, sizes[-1]) == (None, 1)
    assert (result_of(Sound).warning, sizes[-1]) == (None, 4)


@pytest.mark.slow
@pytest.mark.parametrize("lane", [0, -1])
def test_a_vector_wrapper_of_two_lanes_that_reads_only_one_is_played_run_by_run(lane):
    class ReadsOne(gym.vector.VectorObservationWrapper):
        def observations(self, observations):
            return np.broadcast_to(observations[lane], observations.shape)

    agent = Wrapped(greedy, ReadsOne(gym.make_vec("WTBid-v0", 2, scenario=TINY)))
    assert_same(result_of(agent).utilities, result_of(greedy).utilities)

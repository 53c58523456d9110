"""Comparisons on a sampler: a fresh network for each run."""

import copy
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import ROOT, Saturating, assert_same, play
from wtgym import InputError, RandomScenarios, Scenario
from wtgym.adapters.entrants import shipped_agents
from wtgym.evaluation import chunks
from wtgym.evaluation.unseen import network_generator

SAMPLER = RandomScenarios(4, reliability=(0.5, 1), horizon=25)
MIXED = RandomScenarios(3, reliability=(0.5, 1), horizon=(5, 20), fading=0.4, hopping=0.4, traffic=0.4)
DEADLINES = RandomScenarios(3, reliability=(0.6, 1), capacity=(0.5, 2), cycles=(1, 2), horizon=(4, 9))
AGENTS = {entrant.name: lambda entrant=entrant: entrant.build().policy for entrant in shipped_agents()}


class Own:
    clients, max_slots = 2, 3

    def sample(self, rng):
        return Scenario(rng.uniform(0.3, 1, 2), int(rng.integers(1, 4)), horizon=10)


def numbers(results):
    return {name: vars(result) for name, result in results.items()}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [MIXED, DEADLINES], ids=["mixed", "deadlines"])
def test_every_shipped_agent_plays_each_network_as_it_would_alone(sampler):
    results = wtgym.compare(list(AGENTS.keys() & set(wtgym.compare(None, sampler, runs=5))), sampler, runs=5)
    assert len(results) >= 14
    assert len({(s.slots, s.horizon) for s in results.scenarios}) > 2
    for run in (1, 4):
        network, seed = results.scenarios[run], results.seeds[run]
        for name in (n for n in results if network.paper_traffic or AGENTS[n]().decides == "slot"):
            assert results[name].utilities[run] == pytest.approx(
                play(AGENTS[name](), network, seed)["utility"]
            )


@pytest.mark.parametrize("sampler", [MIXED, DEADLINES], ids=["mixed", "deadlines"])
@pytest.mark.parametrize("rule", [wtagents.Gradient, wtagents.LeadTime])
def test_lanes_that_end_at_different_times_give_every_figure_that_single_runs_do(sampler, rule):
    class Alone(rule):
        def reset(self, scenario):
            self.horizon = scenario.horizon

    results = wtgym.compare({"batch": rule, "alone": Alone}, sampler, runs=6)
    for field in (
        "regrets",
        "utility_over_time",
        "regret_over_time",
        "mean_age",
        "mean_delay",
        "longest_loss_run",
    ):
        np.testing.assert_allclose(
            getattr(results["batch"], field), getattr(results["alone"], field), atol=1e-12
        )
    assert results["batch"].regret_over_time[-1] == pytest.approx(results["batch"].regret)


@pytest.mark.filterwarnings("ignore:.*different sets of channels")
def test_each_run_is_scored_against_its_own_networks_optimum():
    sure = RandomScenarios(4, reliability=(1, 1), horizon=30)  # With no luck to subtract.
    results = wtgym.compare("gradient", sure, runs=7)
    optima = np.array([wtgym.solve(network).utility for network in results.scenarios])
    assert results["gradient"].regrets == pytest.approx(optima - results["gradient"].utilities)
    assert (results.bound, results.optimum) == ("optimum", pytest.approx(optima.mean()))
    assert "7 unseen networks" in str(results) and "covers the networks too" in str(results)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [SAMPLER, Own()])
def test_a_runs_network_depends_only_on_the_seed_and_its_number(sampler):
    few = wtgym.compare("wt-bid", sampler, runs=3, seed=7)
    with ThreadPoolExecutor(2) as executor:
        many = wtgym.compare(["rand", "wt-bid"], sampler, runs=120, seed=7, executor=executor)
    assert many.scenarios[:3] == few.scenarios
    assert_same(many["wt-bid"].regrets[:3], few["wt-bid"].regrets)
    assert many.scenarios[110] == sampler.sample(network_generator(7, 110))
    assert len({*many.scenarios, *wtgym.compare("rand", sampler, runs=3, seed=8).scenarios}) == 123


def test_no_env_seed_draws_those_networks_not_even_one_made_of_the_spawn_key():
    results, env = wtgym.compare("rand", SAMPLER, runs=4), gym.make("WTBid-v0", scenario=SAMPLER)
    stream, run, _ = network_generator(0, 3).bit_generator.seed_seq.spawn_key
    crafted = (stream << 128) + (run << 160)
    unended = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(stream, run)))
    assert np.random.default_rng(crafted).random() == unended.random()  # So the key's last 0 is needed.
    for seed in (*range(20), *results.seeds, crafted):
        env.reset(seed=seed)
        assert env.scenario not in results.scenarios


@pytest.mark.slow
@pytest.mark.parametrize(
    "look",
    [
        lambda s: s.reliability,
        lambda s: s.conditions,
        lambda s: s.name,
        wtgym.solve,
        lambda s: s.replace(horizon=3).reliability,
        lambda s: getattr(s, "reliability", None),
        lambda s: s.__dict__,
        lambda s: gym.make("WTBid-v0", scenario=s),
    ],
)
def test_the_channels_are_withheld_unless_the_agent_says_that_it_is_told_them(look):
    class Nosy(wtagents.Gradient):
        def reset(self, scenario):
            look(scenario)

    class Frank(Nosy):
        told = "marginal utilities, channels"

    with pytest.warns(RuntimeWarning):
        results = wtgym.compare([Nosy, Frank], SAMPLER, runs=3)
    assert 'told = "utilities, channels"' in results.failed["Nosy"]
    assert (results["Frank"].group, results["Frank"].warning) == ("told channels too", None)


@pytest.mark.parametrize("mode", ["full", "outcomes"])
def test_an_agent_that_reads_what_differs_gets_each_runs_own_even_behind_a_broad_except(mode):
    class ByWeight(wtgym.Agent):
        observation_mode = mode

        def reset(self, scenario):
            self.scenario = scenario

        def act(self, view):
            try:
                return np.broadcast_to(self.scenario.utility.weight, view.attempts.shape)
            except Exception:
                return np.zeros(view.attempts.shape)

    results = wtgym.compare([ByWeight, "p-rand"], SAMPLER, runs=5)
    assert_same(results["ByWeight"].utilities, results["p-rand"].utilities)


def test_functions_and_wrapped_policies_get_the_observations_of_an_env_on_the_sampler():
    env = gym.make("WTBid-v0", scenario=MIXED)

    def policy(observation):
        return env.view(observation).log_marginal_utility + observation[-2]

    def by_hand(network, seed):
        observation, truncated = env.reset(seed=seed, options={"scenario": network})[0], False
        while not truncated:
            observation, _, _, truncated, info = env.step(policy(observation))
        return info["utility"]

    lanes = gym.wrappers.vector.RescaleAction(
        gym.make_vec("WTBid-v0", 2, scenario=MIXED), np.float32(-1), np.float32(1)
    )
    agents = [policy, wtgym.Wrapped(policy, env), wtgym.Wrapped(policy, gym.Wrapper)]
    agents.append(wtgym.Wrapped(lambda observation: policy(observation) / 100, lanes))
    results = wtgym.compare(agents, MIXED, runs=5)
    expected = list(map(by_hand, results.scenarios, results.seeds))
    assert [list(result.utilities) for result in results.values()] == [pytest.approx(expected)] * 4


def test_a_wrapper_cannot_read_the_channels_or_step_a_copy_unless_it_says_so():
    class Peeks(gym.ObservationWrapper):
        def observation(self, observation):
            return self.unwrapped.reliability

    class Plans(gym.ActionWrapper):
        def action(self, action):
            copy.deepcopy(self.env).step(action)
            return action

    agents = {kind.__name__: wtgym.Wrapped(lambda o: o[:4], kind) for kind in (Peeks, Plans)}
    with pytest.warns(RuntimeWarning):
        assert wtgym.compare(agents, SAMPLER, runs=2).failed.keys() == agents.keys()
    for agent in agents.values():
        agent.told = "the observation, channels"
    assert [r.group for r in wtgym.compare(agents, SAMPLER, runs=2).values()] == ["told channels too"] * 2


@pytest.mark.slow
def test_a_default_agent_that_refuses_some_networks_is_left_out_and_a_named_one_fails():
    class FadesLater(Own):
        def sample(self, rng):
            fading = wtgym.Fading(bad=0.1, to_bad=0.1, to_good=0.1)
            late = rng.bit_generator.seed_seq.spawn_key[1] > 1
            return super().sample(rng).replace(conditions=[fading] * late)

    results = wtgym.compare(None, FadesLater(), runs=3)
    assert "on some of these networks" in results.skipped["gradient-oracle"]
    assert (results.failed, results.bound, "ppo-mlp" in results.skipped) == ({}, "hindsight", True)
    with pytest.warns(RuntimeWarning, match="gradient-oracle failed"):
        wtgym.compare("gradient-oracle", FadesLater(), runs=3)


def test_a_sampler_with_state_or_generators_of_its_own_is_left_as_it_was_and_gives_unseen_networks():
    class Curriculum(Own):
        def __init__(self):
            self.calls, self.rng = 0, np.random.default_rng(0)

        def sample(self, rng):
            self.calls += 1
            return super().sample(self.rng).replace(horizon=5 + self.calls)

    with pytest.warns(wtgym.InputWarning, match="changes as it draws"):
        results = wtgym.compare("rand", sampler := Curriculum(), runs=6)
    assert (sampler.calls, {network.horizon for network in results.scenarios}) == (0, {6})
    assert len({*results.scenarios, *(sampler.sample(None).replace(horizon=6) for _ in range(6))}) == 12


@pytest.mark.slow
def test_a_sampler_that_repeats_itself_is_warned_of_and_one_that_cannot_be_repeated_is_refused():
    class Pool(Own):
        def sample(self, rng):
            return (
                super()
                .sample(np.random.default_rng(rng.integers(3)))
                .replace(utility=wtgym.PowerUtility(rng.uniform(1, 2)), bid=rng.uniform(1, 2))
            )

    class Unseeded(Own):
        def sample(self, rng):
            return super().sample(np.random.default_rng())

    with pytest.warns(wtgym.InputWarning, match="only 3 different sets of channels"):
        assert "has seen them" in str(wtgym.compare("rand", Pool(), runs=30))
    with pytest.raises(InputError, match="from rng alone"):
        wtgym.compare("rand", Unseeded(), runs=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"slots": 3}, "draws them"), ({"ns3": True}, "one scenario"), ({"runs": 10**6}, "limit")],
)
def test_what_a_sampler_cannot_have_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        wtgym.compare("rand", SAMPLER, **options)


def test_it_is_stored_with_its_networks_and_resumed_only_for_the_same_ones(tmp_path, monkeypatch):
    results = wtgym.compare(["gradient"], MIXED, runs=6, out=tmp_path)
    stored = wtgym.load_results(tmp_path)["random-3"]
    assert (tuple(stored.scenarios), str(stored)) == (results.scenarios, str(results))
    with pytest.raises(InputError, match="differs in its scenarios"):
        wtgym.compare(["gradient"], MIXED, horizon=9, runs=6, out=tmp_path)
    for kind in (chunks.AgentChunk, chunks.BoundChunk):
        monkeypatch.setattr(kind, "run", None)
    assert_same(numbers(wtgym.compare(["gradient"], MIXED, runs=6, out=tmp_path)), numbers(results))


def test_a_network_with_a_users_code_is_stored_with_how_to_get_it_back(tmp_path):
    class WithCode(Own):
        def sample(self, rng):
            return super().sample(rng).replace(utility=Saturating([1, 2]))

    wtgym.compare("wt-bid", WithCode(), runs=2, out=tmp_path)
    with pytest.raises(InputError, match="same sampler and seed"):
        wtgym.load_results(tmp_path)["WithCode"].scenarios[0]


def test_the_frozen_sampler_file_and_its_folder_still_open_and_resume(tmp_path):
    file, folder = ROOT / "tests/frozen/sampler-1.toml", tmp_path / "out"
    stored = wtgym.load_results(shutil.copytree(ROOT / "tests/frozen/sweep-2-unseen", folder))["sampler-1"]
    sampler = RandomScenarios(12, reliability=(0.3, 1.0), fading=0.5, horizon=10)
    assert list(stored.scenarios) == [sampler.sample(network_generator(0, run)) for run in range(3)]
    resumed = wtgym.compare("wt-bid", file, horizon=10, runs=3, out=folder)
    assert resumed["wt-bid"].regret == stored["wt-bid"].regret


@pytest.mark.slow
def test_the_command_line_takes_a_sampler_beside_a_scenario_with_workers_and_a_report(cli, tmp_path):
    arguments = [
        "--scenario",
        ROOT / "examples/random.toml",
        "--scenario",
        "tiny",
        "--horizon",
        10,
        "--runs",
        3,
    ]
    status, out, _ = cli("compare", *arguments, "--agents", "rand", "--workers", 2, "--out", "out", "--json")
    assert (status, [c["unseen"] for c in json.loads(out)["scenarios"].values()]) == (0, [True, False])
    assert "3 unseen networks" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert [file.name for file in tmp_path.glob("out/tables/*fairness.csv")] == ["2-tiny-fairness.csv"]
    assert "is a sampler" in cli("solve", "--scenario", ROOT / "examples/random.toml")[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sampler]\nfading = 1", "needs the number of clients"),
        ("[sampler]\nclients = 3\nfadeing = 1", "line 3.*Did you mean 'fading'"),
        ("[sampler]\nclients = 3\nreliability = [0.2, 2]", "line 3: reliability"),
        ("[sampler]\nclients = 3\nreliability = [[1], 2]", "line 3.*only numbers"),
        ("[sampler]\nclients = 3\nreliability = 0.5", "must be a range"),
        ("slots = 3\n[sampler]\nclients = 3", "line 1.*'slots'"),
        ("format = 2\n[sampler]\nclients = 3", "Upgrade wtgym"),
    ],
)
def test_a_wrong_sampler_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "nets.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        gym.make("WTBid-v0", scenario=tmp_path / "nets.toml")


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-9])
@pytest.mark.parametrize("slip", [np.any, lambda reported: np.ravel(reported)[0] > 0])
def test_a_slip_over_the_batch_that_only_a_rare_kind_of_network_shows_is_seen(slip, noise):
    sizes = []

    class Slips(wtagents.Gradient):
        def reliability(self, view):
            sizes.append(len(view.age))
            p = view.reported_reliability if slip(view.reported_reliability) else view.estimated_reliability
            return p + (noise and noise * self.rng.random(p.shape))

    class Rare(Own):
        def sample(self, rng):
            reports = rng.bit_generator.seed_seq.spawn_key[1] == 7
            return super().sample(rng).replace(report_channels=reports, slots=1, horizon=40)

    wtgym.compare([Slips], Rare(), runs=9)
    assert sizes[-1] == 1

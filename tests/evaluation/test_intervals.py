"""Intervals mean 95%, however an agent draws."""

import dataclasses
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import wtgym
from oracles import assert_same, play
from wtgym.evaluation.results.statistics import mean_interval, runs_needed

# ruff: noqa: NPY002

PAIR = wtgym.Scenario([1, 1], 1, horizon=2, utility=wtgym.PowerUtility([1, 2]))


class Holds(wtgym.Agent):
    """Serves one client all episode, for a utility of −2 or −4."""

    def act(self, view):
        return np.broadcast_to(self.scores, view.attempts.shape)


class InReset(Holds):
    def reset(self, scenario):
        self.scores = self.rng.random(2)


class InFirstAct(Holds):
    def act(self, view):
        self.scores = self.scores if view.age.any() else self.rng.random(2)
        return super().act(view)


class InResetAndForEachRun(InReset):
    def act(self, view):
        return super().act(view) + 1e-9 * self.rng.random(view.attempts.shape)


class InConstructor(Holds):
    def __init__(self):
        self.scores = np.random.random(2)


class FromPython(Holds):
    def reset(self, scenario):
        self.scores = [random.random(), random.random()]


class FromItsOwnGenerator(Holds):
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def reset(self, scenario):
        self.scores = self.generator.random(2)


class FromAHelper(Holds):
    def __init__(self):
        self.helpers = {"noise": [FromItsOwnGenerator()]}
        self.rng = np.random.RandomState(0)

    def reset(self, scenario):
        self.scores = self.helpers["noise"][0].generator.random(2) + 1e-9 * self.rng.randn()


class SeedsInReset(InFirstAct):
    def reset(self, scenario):
        self.rng = np.random.default_rng(0)


class SeedsNumPyInReset(Holds):
    def reset(self, scenario):
        np.random.seed(0)

    def act(self, view):
        self.scores = self.scores if view.age.any() else np.random.random(2)
        return super().act(view)


DRAWING = [InReset, InFirstAct, InResetAndForEachRun, InConstructor, FromPython, FromItsOwnGenerator()]
DRAWING += [FromAHelper, SeedsInReset, SeedsNumPyInReset]


@pytest.mark.slow
@pytest.mark.parametrize("agent", DRAWING)
def test_each_run_has_its_own_draw_and_the_seed_fixes_them_all(agent):
    state = np.random.get_state()[1].copy()
    result = wtgym.compare({"it": agent}, PAIR, runs=100)["it"]
    assert 35 <= np.isclose(result.utilities, -2).sum() <= 65
    assert result.warning is None
    with ThreadPoolExecutor(2) as executor:
        longer = wtgym.compare({"it": agent}, PAIR, runs=230, executor=executor)["it"]
    assert_same(longer.utilities[:100], result.utilities)
    assert_same(np.random.get_state()[1], state)


@pytest.mark.slow
def test_the_intervals_of_an_agent_that_draws_in_reset_cover_its_known_regret():
    regret = wtgym.solve(PAIR).utility + 3
    intervals = [wtgym.compare([InReset], PAIR, runs=40, seed=s)["InReset"].regret_ci for s in range(300)]
    assert 276 <= sum(low <= regret <= high for low, high in intervals) <= 295


@pytest.mark.parametrize("draw", [lambda rng: rng.random(2), lambda rng: [random.random(), 0.5]])
def test_a_shared_draw_late_in_the_episode_is_seen(draw, monkeypatch):
    monkeypatch.delitem(sys.modules, "distributed", raising=False)

    class Late(Holds):
        scores = (0.0, 1.0)

        def act(self, view):
            if round(np.expm1(view.age).min()) == 40:
                self.scores = draw(self.rng)
            return super().act(view)

    assert len(set(wtgym.compare([Late], PAIR, horizon=50, runs=20)["Late"].utilities)) == 2


def test_an_agent_that_mixes_the_runs_of_a_batch_gets_the_number_of_a_plain_loop():
    class ForgotTheAxis(wtgym.Agent):
        def act(self, view):
            return -np.abs(view.delivery_ratios - view.delivery_ratios.mean())

    scenario = wtgym.load_scenario("tiny", horizon=30)
    results = wtgym.compare([ForgotTheAxis], scenario, runs=5)
    expected = [play(ForgotTheAxis(), scenario, seed)["utility"] for seed in results.seeds]
    assert_same(results["ForgotTheAxis"].utilities, expected)


def test_an_agent_whose_draws_are_for_each_run_keeps_its_batch():
    sizes = set()

    class Noisy(wtgym.Agent):
        def act(self, view):
            sizes.add(len(view.age))
            return self.rng.random(view.attempts.shape)

    wtgym.compare([Noisy], PAIR, runs=50)
    assert 50 in sizes and 1 not in sizes


@pytest.mark.slow
def test_too_few_runs_for_skewed_regrets_are_pointed_out():
    class RarelyAwful(wtgym.Agent):
        def reset(self, scenario):
            self.awful = self.rng.random() < 0.04

        def act(self, view):
            return view.log_marginal_utility * (-1 if self.awful else 1)

    skewed = wtgym.compare([RarelyAwful], "tiny", horizon=40)
    assert "too few for the skewed regrets of RarelyAwful," in str(skewed)
    assert "too few to show whether" in str(wtgym.compare("rand", "tiny", runs=10))
    assert "too few" not in str(wtgym.compare("rand", "tiny", runs=100))


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.exponential(size=size),
        lambda rng, size: -rng.lognormal(size=size),
        lambda rng, size: (rng.random(size) < 0.04) + rng.normal(0, 0.02, size),
    ],
)
def test_with_the_runs_asked_for_skewed_values_are_covered_95_times_in_100_unlike_by_student(draw):
    rng = np.random.default_rng(0)
    population = draw(rng, 10**6)
    samples, mean = draw(rng, (4000, runs_needed(population))), population.mean()
    ours = np.mean([low <= mean <= high for low, high in map(mean_interval, samples)])
    assert (stats.ttest_1samp(samples, mean, axis=1).pvalue > 0.05).mean() < 0.945 <= ours <= 0.975


def test_the_interval_of_symmetric_values_is_students():
    values = np.linspace(1, 3, 30)
    assert mean_interval(values) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))


def test_a_result_stored_with_students_interval_still_asks_for_the_runs_that_that_needs():
    result = wtgym.compare("gradient", "tiny", horizon=40, runs=40)["gradient"]
    stored = dataclasses.replace(
        result, regret_ci=tuple(stats.ttest_1samp(result.regrets, 0).confidence_interval())
    )
    squared = stats.skew(result.regrets) ** 2
    assert (result.runs_needed, stored.runs_needed) == (np.ceil(28 + 7 * squared), np.ceil(28 + 25 * squared))

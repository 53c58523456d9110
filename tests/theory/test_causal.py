import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import Saturating
from wtgym import Fading, PowerUtility, Scenario
from wtgym.sim.simulator import PeriodSimulator
from wtgym.task.control import Task
from wtgym.theory import causal_bound
from wtgym.theory.causal import solve_causal

pytestmark = pytest.mark.slow


def best_policy(scenario, decides):
    """The most expected final utility, by trying every choice after every history."""
    fading, clients = scenario.conditions[0], range(scenario.clients)
    good = scenario.reliability
    bad = float(fading.bad)
    to_bad = float(fading.to_bad)
    to_good = float(fading.to_good)
    rate = float(scenario.conditions[1].rate) if len(scenario.conditions) > 1 else 1.0

    def put(values, n, value):
        return (*values[:n], value, *values[n + 1 :])

    @functools.cache
    def period(t, beliefs, counts):
        if t == scenario.horizon:
            return scenario.utility.value(np.array(counts) / t).sum()
        total = 0.0
        for arrived in itertools.product((True, False), repeat=len(clients)):
            if chance := np.prod(np.where(arrived, rate, 1 - rate)):
                waiting = [n for n in clients if arrived[n]]
                orders = itertools.permutations(waiting) if decides == "period" else [tuple(waiting)]
                total += chance * max(slot(t, scenario.slots, order, beliefs, counts) for order in orders)
        return total

    @functools.cache
    def slot(t, left, queue, beliefs, counts):
        if not (left and queue):
            return period(
                t + 1, tuple(round(b * (1 - to_bad) + (1 - b) * to_good, 12) for b in beliefs), counts
            )
        values = []
        for n in queue[:1] if decides == "period" else queue:
            b = beliefs[n]
            p, rest = b * good[n] + (1 - b) * bad, tuple(m for m in queue if m != n)
            won = slot(t, left - 1, rest, put(beliefs, n, b * good[n] / p), put(counts, n, counts[n] + 1))
            lost = slot(t, left - 1, queue, put(beliefs, n, b * (1 - good[n]) / (1 - p)), counts)
            values.append(p * won + (1 - p) * lost)
        return max(values)

    return period(0, (to_good / (to_good + to_bad),) * len(clients), (0,) * len(clients))


chances = st.floats(0.05, 0.95)


@settings(max_examples=20)
@given(
    st.lists(chances, min_size=2, max_size=2),
    chances,
    chances,
    chances,
    st.integers(1, 3),
    st.sampled_from([0.4, 0.99]),
    st.booleans(),
)
def test_the_bounds_lie_above_the_brute_force_optimum(good, bad, to_bad, to_good, slots, exponent, arrivals):
    conditions = [Fading(bad=bad, to_bad=to_bad, to_good=to_good)] + [wtgym.BernoulliArrivals(0.6)] * arrivals
    scenario = Scenario(
        good, slots, horizon=3, utility=PowerUtility([1, 1.3], exponent), conditions=conditions
    )
    for decides in ("period", "slot"):
        assert causal_bound(scenario, decides) >= best_policy(scenario, decides) - 1e-9


@pytest.mark.parametrize("decides", ["period", "slot"])
def test_on_a_tiny_case_the_bound_lies_between_the_optimum_and_hindsight(decides):
    conditions = Fading(bad=0.05, to_bad=0.2, to_good=0.2)
    scenario = Scenario([0.95] * 3, 2, horizon=3, utility=PowerUtility(1, 0.99), conditions=conditions)
    best, bound = best_policy(scenario, decides), causal_bound(scenario, decides)
    assert best <= bound < (best + wtgym.compare("rand", scenario, runs=300).optimum) / 2


def test_the_bounds_on_fading_are_those_of_an_independent_prototype_or_tighter():
    assert causal_bound("fading", "slot") == pytest.approx(-18.852, abs=0.01)
    assert -22.8 < causal_bound("fading") < -20.457  # Its best ordering rule, and its bound.


@pytest.mark.parametrize("utility", [PowerUtility([3, 1, 2, 1, 2], 0), Saturating(np.arange(1.0, 6))])
def test_channels_that_do_not_really_fade_have_a_bound_just_above_the_exact_optimum(utility):
    fixed = wtgym.load_scenario("tiny").replace(utility=utility)
    scenario = fixed.replace(conditions=Fading(bad=fixed.reliability, to_bad=0.1, to_good=0.3))
    for decides in ("period", "slot"):
        assert 0 <= causal_bound(scenario, decides) - wtgym.solve(fixed).utility < 0.15


@pytest.mark.parametrize("name", ["fading", "fading-bursty"])
@pytest.mark.parametrize(
    ("agents", "control"),
    [(["gradient-belief", "ppo-memory"], "period"), (["gradient", "slot-belief"], "slot")],
)
def test_no_agent_passes_the_bound_for_the_control_compared(name, agents, control):
    results = wtgym.compare(agents, name, runs=20)
    assert (results.causal_bound, results.causal_control) == (causal_bound(name, control), control)
    assert all(0 < result.causal_regret_ci[0] < result.regret for result in results.values())
    assert f"{results.causal_bound:.4f}" in repr(results)


@pytest.mark.parametrize(
    "more",
    [
        [],
        [wtgym.OnOffArrivals(to_off=0.1, to_on=0.3), wtgym.Churn(to_absent=0.1, to_present=0.2)],
        [wtgym.Presence(leave=[9, 30, 30, 30, 20])],
    ],
)
def test_the_luck_that_is_subtracted_has_mean_zero(more):
    scenario = wtgym.load_scenario("tiny", horizon=30).replace(
        conditions=[Fading(bad=0.1, to_bad=0.05, to_good=0.1), *more]
    )
    causal, sim = solve_causal(scenario, "period"), PeriodSimulator(scenario, 1, Task())
    luck = [causal.conditions_luck(*sim.run_conditions(np.random.default_rng(seed))) for seed in range(2000)]
    assert abs(np.mean(luck)) < 3 * np.std(luck) / 2000**0.5
    assert np.std(luck) > 0.1


def test_where_there_is_no_causal_bound_results_say_so():
    for name in ("paper", "fading-reported", "hopping", "factory-fading"):
        with pytest.raises(wtgym.UnsupportedScenario):
            causal_bound(name)
    assert wtgym.compare("rand", "fading-reported", runs=2, horizon=5).causal_bound is None
    large = wtgym.load_scenario("large", horizon=2).replace(
        conditions=Fading(bad=0.1, to_bad=0.1, to_good=0.1)
    )
    assert "There is no causal regret: the causal bound is limited to 20,000" in repr(
        wtgym.compare("rand", large, runs=2)
    )

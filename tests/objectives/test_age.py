"""The age of information: its reward, its optimum and bounds, and its rules."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtagents
import wtgym
from oracles import scenarios, traffic_scenarios
from wtgym import AgeOfInformation, Scenario
from wtgym.task.objectives import objective_of
from wtgym.theory.age import relaxed
from wtgym.theory.age.problem import AgeProblem

# From an independent prototype, whose ages were capped at 50: after the resource units, the optimum, that
# over 10 slots, the Lagrangian bound, and the long-run costs of whittle, max-weight and oldest-first.
REFERENCE = [
    ([0.9, 0.5], [1, 1], 1, 4.7017, 4.12197, 4.41111, (4.73804, 4.70302, 4.79365)),
    ([0.9, 0.6, 0.3], [3, 2, 1], 1, 20.64757, 14.72179, 18.73433, (20.80965, 20.90433, 25.75757)),
    ([0.9, 0.6, 0.3], [3, 2, 1], 2, 12.41801, 10.65472, 12.0625, (12.42896, 12.55812, 12.73137)),
]


def problem_of(scenario):
    return AgeProblem(
        scenario, np.full(scenario.clients, scenario.objective.weight), scenario.objective.exponent
    )


@pytest.mark.parametrize(("p", "weight", "units", "optimum", "short", "lagrangian", "rules"), REFERENCE)
def test_the_optima_and_the_bound_are_the_references(p, weight, units, optimum, short, lagrangian, rules):
    scenario = Scenario(p, 1, horizon=10, objective=AgeOfInformation(weight), resource_units=units)
    best = wtgym.solve(scenario.replace(horizon=500))
    assert (best.bound, -best.utility) == ("optimum", pytest.approx(optimum, abs=1e-4))
    assert best.ages @ weight == pytest.approx(optimum, rel=1e-4)
    assert (best.delivery_ratios / p).sum() == pytest.approx(units, abs=1e-4)
    assert -wtgym.compare(["rand"], scenario, runs=2).optimum == pytest.approx(short, abs=1e-5)
    assert relaxed.long_run_bound(problem_of(scenario))[0] == pytest.approx(lagrangian, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "weight", "units", "optimum", "short", "lagrangian", "rules"), REFERENCE)
def test_the_rules_long_run_costs_are_the_references(p, weight, units, optimum, short, lagrangian, rules):
    """By the Markov chain of each rule's choices, with ties to the lower index."""
    scenario, clients, cap = Scenario(p, 1, objective=AgeOfInformation(weight)), len(p), 50
    env = gym.make("WTBid-v0", scenario=scenario)
    ages = np.array(list(itertools.product(range(1, cap + 1), repeat=clients)))
    view = env.view(np.tile(env.reset()[0], (len(ages), 1)))
    view.client_age[:] = ages
    told = {"true_reliabilities": True}
    agents = wtagents.Whittle(**told), wtagents.MaxWeight(**told), wtagents.OldestFirst()
    for agent, expected in zip(agents, rules, strict=True):
        agent.reset(scenario)
        served = np.argsort(-agent.act(view).round(9), axis=1, kind="stable")[:, :units]
        outcomes, chances = [], np.eye(1, len(ages))[0]
        for successes in itertools.product((False, True), repeat=units):
            renewed = (np.arange(clients) == served[:, list(successes), None]).any(axis=1)
            after = np.ravel_multi_index(np.where(renewed, 0, np.minimum(ages, cap - 1)).T, (cap,) * clients)
            outcomes.append(
                (after, np.where(successes, np.array(p)[served], 1 - np.array(p)[served]).prod(axis=1))
            )
        for _ in range(200):
            chances = sum(np.bincount(after, chances * chance, len(ages)) for after, chance in outcomes)
        assert chances @ ages @ weight == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("p", [0.3, 0.8])
def test_whittles_index_is_the_price_at_which_waiting_another_slot_breaks_even(p, exponent):
    def cost(threshold, price):  # A slot, for one client that is served from that age on.
        ages = np.arange(1, 400)
        stays = (1 - p) ** np.maximum(ages - threshold, 0)
        return stays @ (ages**exponent + price * (ages >= threshold)) / stays.sum()

    for age in (1, 2, 7):
        index = wtagents.Whittle()._index(np.float64(age), p, exponent)
        assert cost(age, index) == pytest.approx(cost(age + 1, index))


def with_age(base):
    exponents = st.sampled_from([1, 1, 0.5, 2, 3.3])
    return st.builds(
        lambda s, k, w: s.replace(objective=AgeOfInformation(np.resize(w, s.clients), k)),
        base,
        exponents,
        st.lists(st.integers(1, 5), min_size=1, max_size=3),
    )


@settings(max_examples=25)
@given(with_age(traffic_scenarios() | scenarios(4)), st.integers(0, 99), st.booleans())
def test_each_slots_reward_is_minus_the_ages_that_a_count_of_its_packets_gives(scenario, seed, starving):
    scenario = scenario.replace(horizon=-(-100 // scenario.slots))
    env, objective = gym.make("WTSlot-v0", scenario=scenario), scenario.objective
    view, rng, born = (
        env.view(env.reset(seed=seed)[0]),
        np.random.default_rng(seed),
        -np.ones(scenario.clients),
    )
    for slot in range(scenario.horizon * scenario.slots):
        assert view.client_age.tolist() == (slot - born).tolist()
        expected = -(objective.weight * (slot - born) ** objective.exponent).sum() / scenario.slots
        observation, reward, *_, info = env.step(n := 0 if starving else rng.integers(scenario.clients))
        assert reward == pytest.approx(expected, rel=1e-8)
        assert observation in env.observation_space
        if info["slot_success"]:
            born[n] = slot - (view.deadline[n] - view.slots_left[n])
        view = env.view(observation)


@pytest.mark.slow
@settings(max_examples=25)
@given(with_age(traffic_scenarios() | scenarios(4)))
def test_an_ordering_has_one_utility_whether_it_is_held_for_periods_or_given_in_each_slot(scenario):
    def ordering(decides):
        def function(observation):
            return np.arange(scenario.clients, dtype=float)

        function.decides = decides
        return function

    results = wtgym.compare({d: ordering(d) for d in ("period", "slot")}, scenario.replace(horizon=6), runs=2)
    assert results["period"].utilities == pytest.approx(results["slot"].utilities)


def least_cost(scenario, reliability=None, gates=None):
    """A slot, by trying every choice in every state: the newest delivered and all waiting packets."""
    flows, objective, slots = scenario.flows, scenario.objective, scenario.horizon * scenario.slots
    p = np.broadcast_to(
        scenario.reliability if reliability is None else reliability, (scenario.horizon, scenario.clients)
    )
    gates = np.ones(p.shape) if gates is None else gates

    @functools.cache
    def before_arrivals(slot, born, waiting, n=0):
        if slot == slots:
            return 0.0
        if n == scenario.clients:
            return best(slot, born, frozenset((m, b) for m, b in waiting if slot - b < flows.deadline[m]))
        chance = (
            flows.arrival[n] * gates[slot // scenario.slots, n] * (slot % flows.cycle[n] == flows.offset[n])
        )
        outcomes = (chance, waiting | {(n, slot)}), (1 - chance, waiting)
        return sum(c * before_arrivals(slot, born, packets, n + 1) for c, packets in outcomes if c)

    def best(slot, born, waiting):
        sizes = range(scenario.resource_units + 1)
        sets = (served for k in sizes for served in itertools.combinations({n for n, _ in waiting}, k))
        least = min(after_attempts(slot, born, waiting, served) for served in sets)
        return (objective.weight * (slot - np.array(born)) ** objective.exponent).sum() + least

    def after_attempts(slot, born, waiting, served):
        if not served:
            return before_arrivals(slot + 1, born, waiting)
        n, lost = served[0], after_attempts(slot, born, waiting, served[1:])
        oldest = min(b for m, b in waiting if m == n)
        won = after_attempts(slot, (*born[:n], oldest, *born[n + 1 :]), waiting - {(n, oldest)}, served[1:])
        return lost + p[slot // scenario.slots, n] * (won - lost)

    return before_arrivals(0, (-1,) * scenario.clients, frozenset()) / slots


def few_slots(scenario, horizon):
    return scenario.replace(horizon=max(min(horizon, 12 // scenario.slots), 1))


@pytest.mark.slow
@settings(max_examples=60)
@given(
    with_age(traffic_scenarios() | scenarios(3)).filter(lambda s: s.slots <= 12),
    st.integers(1, 8),
    st.integers(1, 2),
)
def test_no_policy_passes_the_bound_at_any_horizon_and_the_best_reaches_an_optimum(scenario, horizon, units):
    scenario = few_slots(scenario, horizon).replace(resource_units=units)
    bound, least = objective_of(scenario).bound(scenario), least_cost(scenario)
    assert relaxed.episode_bound(problem_of(scenario)).cost <= least * (1 + 1e-9)
    assert -bound.bound <= least * (1 + 1e-9)
    assert bound.relaxed or -bound.bound + bound.gap >= least * (1 - 1e-9)
    assert -bound.bound >= 0.5 * least or not scenario.paper_traffic


@pytest.mark.slow
@settings(max_examples=40)
@given(
    with_age(traffic_scenarios() | scenarios(3)).filter(lambda s: s.slots <= 12),
    st.integers(1, 8),
    st.integers(0, 99),
)
def test_no_policy_that_knows_the_conditions_passes_the_hindsight_bound(scenario, horizon, seed):
    scenario, rng = (
        few_slots(scenario, horizon).replace(resource_units=1 + seed % 2),
        np.random.default_rng(seed),
    )
    p, gates = (
        rng.choice([0, 0.2, 0.9, 1], (scenario.horizon, scenario.clients)),
        rng.random((scenario.horizon, scenario.clients)) < 0.7,
    )
    assert -wtgym.theory.hindsight_bound(scenario, p, gates).bound <= least_cost(scenario, p, gates) * (
        1 + 1e-9
    )


def test_the_bound_holds_when_it_is_cut_into_windows_and_is_then_lower(monkeypatch):
    scenario = Scenario([0.9, 0.5], 1, horizon=11, objective="age")
    whole = relaxed.episode_bound(problem_of(scenario)).cost
    monkeypatch.setattr(relaxed, "_WINDOW_SLOTS", 4)
    parts = [relaxed.episode_bound(problem_of(scenario.replace(horizon=h))).cost * h for h in (4, 4, 3)]
    assert relaxed.episode_bound(problem_of(scenario)).cost == pytest.approx(sum(parts) / 11)
    assert sum(parts) / 11 < whole < least_cost(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["age", "age-large", "age-fading"])
@pytest.mark.parametrize("horizon", [1, 2, 5, 60])
def test_no_rule_is_above_the_bound(name, horizon):
    results = wtgym.compare(None, name, runs=40, horizon=horizon)
    assert {"whittle", "max-weight", "oldest-first"} <= set(results)
    assert all(result.regret_ci[1] >= -1e-9 for result in results.values())


@pytest.mark.slow
@pytest.mark.parametrize("slots", [1, 16])
def test_the_bound_is_within_a_twentieth_of_whittles_cost_for_many_clients(slots):
    scenario = wtgym.load_scenario("age-large", slots=slots)
    results = wtgym.compare({"told": wtagents.Whittle(true_reliabilities=True)}, scenario, runs=20)
    assert 0 < results["told"].regret < -0.05 * results.optimum
    assert results["told"].group == "told channels too"
    assert -wtgym.solve(scenario).utility > -results.optimum  # An episode starts young.


@pytest.mark.slow
def test_with_one_slot_the_utility_is_the_mean_age_less_half_a_slot():
    result = wtgym.compare(["oldest-first"], Scenario([0.9, 0.5], 1, horizon=5000, objective="age"), runs=2)[
        "oldest-first"
    ]
    assert -result.utilities.mean() == pytest.approx((result.mean_age - 0.5).sum(), abs=0.01)


OUTAGE = np.where(np.arange(2000)[:, None] // 180 == 5, 0.0, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"slots": 1, "conditions": wtgym.BernoulliArrivals(0.05)},
        {"slots": 1, "conditions": wtgym.Churn(to_absent=0.01, to_present=0.01)},
        {"slots": 1, "conditions": wtgym.Presence(leave=250)},
        {"slots": 1, "conditions": wtgym.Trace(OUTAGE), "horizon": 2000},
        {"traffic": wtgym.Traffic(2, 3, arrival=0.1), "horizon": 20_000},
    ],
)
def test_with_one_client_there_is_no_choice_and_so_no_regret_however_long_its_gaps(fields):
    results = wtgym.compare(["oldest-first"], Scenario([1.0], objective="age", **fields), runs=10)
    assert results["oldest-first"].utility == pytest.approx(results.optimum, rel=0.03)


@pytest.mark.parametrize(("p", "weight"), [([0.05, 0.9], [1, 1]), ([0.9, 0.5, 0.3], [1e6, 1, 1])])
def test_what_is_called_the_optimum_has_ages_that_add_up_to_its_cost(p, weight):
    best = wtgym.solve(Scenario(p, 1, objective=AgeOfInformation(weight)))
    assert best.bound == ("optimum" if len(p) == 2 else "relaxed")  # The second neglects two past their caps.
    assert best.ages @ weight == pytest.approx(-best.utility, rel=5e-3)


def test_results_say_that_the_weights_of_utilities_do_not_count():
    results = wtgym.compare(["oldest-first"], "tiny", objective="age", runs=2, horizon=5)
    assert "utilities play no part" in results.objective["about"]

import numpy as np
import pytest
from scipy import stats

import wtgym
from oracles import assert_same
from wtgym import InputError, Scenario
from wtgym.task.objectives import total_utility

SHORT = wtgym.load_scenario("tiny", horizon=30)
AGENT_FILE = """
import dataclasses
@dataclasses.dataclass
class Mine:
    told: str = "ratios"
    def act(self, view):
        return -view.delivery_ratios
"""


def neediest(observation):
    return -wtgym.ObservationView(observation, 5).delivery_ratios


@pytest.mark.slow
def test_the_intervals_cover_a_known_regret_95_times_in_100():
    # In a fixed ordering each client's deliveries are binomial, so expected utility is a finite sum.
    scenario = Scenario([0.5, 0.5], 3, horizon=20)
    counts = np.arange(21)
    expected = sum(stats.binom.pmf(counts, 20, g) @ (2 * np.sqrt(counts / 20) - 2) for g in (7 / 8, 4 / 8))
    regret = 4 * np.sqrt(11 / 16) - 4 - expected

    class Fixed:
        def act(self, view):
            return np.tile([1.0, 0.0], (len(view.age), 1))

    intervals = [wtgym.compare([Fixed], scenario, runs=40, seed=s)["Fixed"].regret_ci for s in range(1000)]
    assert 930 <= sum(low <= regret <= high for low, high in intervals) <= 970


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["paper", Scenario([0.5] * 4, 60, utility=wtgym.PowerUtility([1e6, 1, 1, 1])), "bursty"]
)
def test_subtracting_luck_removes_noise_and_adds_no_bias(scenario):
    results = wtgym.compare(["gradient"], scenario, runs=100)
    result = results["gradient"]
    assert result.regrets.var() <= max(result.utility_variance / 20, 1e-12)
    assert result.utility == pytest.approx(
        result.utilities.mean(), abs=0.4 * result.utility_variance**0.5 + 1e-6
    )
    assert result.regret == pytest.approx(results.optimum - result.utility)


def test_the_summaries_agree_with_the_runs_across_chunks():
    results = wtgym.compare(["rand", "wt-bid"], SHORT, runs=250)
    rand, ours = results["rand"], results["wt-bid"]
    assert rand.variance_over_time[-1] == pytest.approx(np.var(rand.utilities, ddof=1))
    assert rand.utility_over_time[-1] == pytest.approx(rand.utilities.mean())
    assert rand.regret_over_time[-1] == pytest.approx(rand.regret)
    gains, t = ours.regrets - rand.regrets, stats.t.ppf(0.975, 249)
    half = (t + abs(stats.skew(gains)) * (2 * t**2 + 1) / (6 * 250**0.5)) * stats.sem(gains)
    assert rand.difference_ci == pytest.approx((gains.mean() - half, gains.mean() + half))


def test_neighbouring_seeds_share_no_runs_and_more_runs_extend_the_same():
    first, second, longer = (
        wtgym.compare("rand", SHORT, runs=r, seed=s) for r, s in ((50, 0), (50, 1), (130, 0))
    )
    assert not set(first.seeds) & set(second.seeds)
    assert_same(first["rand"].utilities, longer["rand"].utilities[:50])


def test_every_way_of_naming_an_agent_gives_the_same_result(tmp_path, monkeypatch):
    (tmp_path / "my_agents.py").write_text(AGENT_FILE)
    monkeypatch.chdir(tmp_path)

    class Model:
        def predict(self, observations, deterministic=False):
            assert deterministic
            return neediest(observations), None

    results = wtgym.compare([neediest, Model(), "my_agents:Mine", "my_agents.py:Mine"], SHORT, runs=5)
    assert list(results.agents) == ["neediest", "Model", "Mine", "Mine-2"]
    assert len({result.utility for result in results.agents.values()}) == 1
    assert results["Mine"].told == "ratios"
    gain = results["Mine"].utility - wtgym.compare("wt-bid", SHORT, runs=5)["wt-bid"].utility
    assert results["Mine"].difference == pytest.approx(gain)


def test_an_agent_may_return_orderings_keep_its_views_and_use_its_generator():
    class Shuffler(wtgym.Agent):
        action_mode = "order"

        def reset(self, scenario):
            self.views = []

        def act(self, view):
            self.views.append(view)
            assert not self.views[0].age.any()
            return self.rng.random(view.attempts.shape).argsort()

    first, again = (wtgym.compare([Shuffler()], SHORT, runs=4)["Shuffler"].utility for _ in range(2))
    assert first == again


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda obs: 1 / 0, "ZeroDivisionError.*test_compare.py, line"),
        (lambda obs: obs[:5] * np.nan, "is nan"),
    ],
)
def test_an_agent_that_fails_costs_the_others_nothing(act, message):
    with pytest.warns(RuntimeWarning, match=message):
        results = wtgym.compare({"bad": act, "rand": "rand"}, SHORT, runs=150)
    assert list(results.failed) == ["bad"]
    assert results["rand"].utility == wtgym.compare("rand", SHORT, runs=150)["rand"].utility


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": ["wtbid"]}, "Did you mean 'wt-bid'"),
        ({"agents": ["wtagents:WTBd"]}, "Did you mean 'WTBid'"),
        ({"agents": ["no_such_module:A"]}, "could not be imported"),
        ({"agents": ["missing.py:A"]}, "does not exist"),
        ({"agents": [3]}, "not an agent"),
        ({"agents": []}, "no agents"),
        ({"agents": ["gradient-belief"]}, "cannot play paper: it needs two-state fading"),
        ({"runs": 1}, "at least 2"),
        ({"runs": 10**12}, "limit is 10,000,000"),
        ({"seed": -1}, "at least 0"),
        ({"scenario": "fading", "horizon": 10**8}, "limited to"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message):
    with pytest.raises(InputError, match=message):
        wtgym.compare(**arguments)


@pytest.mark.slow
def test_a_runs_bound_is_computed_once_for_all_agents(monkeypatch):
    calls, bound = [], total_utility.hindsight_bound
    monkeypatch.setattr(total_utility, "hindsight_bound", lambda *given: calls.append(1) or bound(*given))
    results = wtgym.compare(["rand", "wt-bid", "gradient"], "fading", runs=4, horizon=40)
    assert len(calls) == 4
    assert "hindsight bound" in str(results)


def test_two_agent_files_each_get_their_own_neighbours(tmp_path):
    for folder, sign in (("first", 1), ("second", -1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "settings.py").write_text(f"SIGN = {sign}")
        code = "from settings import SIGN\ndef act(observation):\n    return SIGN * observation[10:15]"
        (tmp_path / folder / "agent.py").write_text(code)
    results = wtgym.compare(
        {n: f"{tmp_path / n / 'agent.py'}:act" for n in ("first", "second")}, SHORT, runs=5
    )
    assert results["first"].regret > 2 * results["second"].regret


def test_an_agent_file_that_exits_is_an_error(tmp_path):
    (tmp_path / "quits.py").write_text("raise SystemExit(0)")
    with pytest.raises(InputError, match="could not be imported: SystemExit"):
        wtgym.compare(f"{tmp_path / 'quits.py'}:A")


def test_a_horizon_too_short_for_the_optimum_to_bound_it_is_pointed_out():
    scenario = Scenario([0.9, 0.9, 0.001], 2, horizon=100, utility=wtgym.PowerUtility(exponent=0))
    assert "regret can be negative" in str(wtgym.compare("rand", scenario, runs=2))
    assert wtgym.compare("rand", "logarithmic", runs=2).warning is None

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import rankdata

import wtagents
import wtgym
from oracles import ROOT
from wtagents.learned import CompiledSetNetwork, set_network
from wtagents.learned.policy_file import read_policy, write_policy

WEIGHTS = ROOT / "agents/wtagents/learned/weights"


@pytest.mark.slow
def test_ppo_set_has_under_a_third_of_wt_bids_regret_on_paper():
    assert wtgym.compare("ppo-set", runs=200, seed=5)["ppo-set"].regret_ci[1] <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "share"), [("fading", 0.6), ("fading-reported", 0.05), ("bursty", 1), ("churn", 1)]
)
def test_ppo_set_dynamic_beats_wt_bid_by_its_stated_margin(name, share):
    results = wtgym.compare(["ppo-set-dynamic", "wt-bid"], name, runs=40, seed=5)
    assert results["ppo-set-dynamic"].regret < share * results["wt-bid"].regret


def test_the_shipped_policies_are_small_and_the_set_policies_never_saw_a_builtin_scenario():
    assert sum(file.stat().st_size for file in WEIGHTS.glob("*.npz")) < 2_000_000
    for name in ("ppo-set", "ppo-set-dynamic"):
        assert isinstance(wtagents.load_policy(WEIGHTS / f"{name}.npz").card["recipe"]["scenario"], dict)


@pytest.mark.parametrize("kind", ["set", "mlp"])
def test_frozen_policies_give_the_scores_that_torch_gave(kind):
    sample = json.loads((ROOT / "tests/frozen/policy-1.json").read_text())
    agent = wtagents.load_policy(ROOT / f"tests/frozen/policy-1-{kind}.npz")
    view = wtgym.ObservationView(np.array(sample["observation"], np.float32), 5)
    assert agent.act(view) == pytest.approx(sample[kind], abs=1e-5)


@pytest.mark.parametrize("name", ["ppo-set", "ppo-mlp"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda about, arrays: about.update(format=2), "format 2.*Upgrade"),
        (lambda about, arrays: about.update(kind="tree"), "damaged"),
        (lambda about, arrays: arrays.pop(max(arrays)), "damaged"),
        (lambda about, arrays: arrays.update({max(arrays): arrays[max(arrays)][1:]}), "damaged"),
        (lambda about, arrays: arrays[max(arrays)].fill(np.nan), "not finite"),
        (lambda about, arrays: arrays.update(extra=np.array([print], object)), "damaged"),
    ],
)
def test_a_wrong_policy_file_is_refused(tmp_path, name, spoil, message):
    about, arrays = read_policy(WEIGHTS / f"{name}.npz")
    spoil(about, arrays)
    write_policy(tmp_path / "policy.npz", about, arrays)
    with pytest.raises(wtgym.InputError, match=message):
        wtagents.load_policy(tmp_path)


def test_a_cut_or_corrupted_policy_file_is_refused(tmp_path):
    data = (WEIGHTS / "ppo-set.npz").read_bytes()
    for spoilt in (b"", data[:-40], data[:3000] + bytes(20) + data[3020:]):
        (tmp_path / "policy.npz").write_bytes(spoilt)
        with pytest.raises(wtgym.InputError, match="damaged"):
            wtagents.load_policy(tmp_path)


def test_a_run_folder_is_never_silently_taken_for_the_shipped_agent_of_its_name(tmp_path, monkeypatch):
    (tmp_path / "ppo-set").mkdir()
    (tmp_path / "ppo-set/policy.npz").write_bytes((ROOT / "tests/frozen/policy-1-set.npz").read_bytes())
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="write ./ppo-set"):
        results = wtgym.compare(["ppo-set", "./ppo-set"], "tiny", runs=2)
    assert results["ppo-set"].utility != results["./ppo-set"].utility


def test_a_policy_that_never_saw_reports_ignores_them():
    paper = wtgym.load_scenario("paper", horizon=50)
    hidden, shown = (
        wtgym.compare("ppo-set", paper.replace(report_channels=r), runs=3) for r in (False, True)
    )
    assert hidden["ppo-set"].utility == shown["ppo-set"].utility


def observations(scenario, agent, lanes=30, periods=60):
    envs = gym.make_vec("WTBid-v0", lanes, scenario=scenario)
    seen = [envs.reset(seed=0)[0]]
    for _ in range(periods):
        seen.append(envs.step(agent.act(envs.view(seen[-1])))[0])
    return envs.view(np.array(seen))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo-set", "ppo-set-dynamic"])
@pytest.mark.parametrize("scenario", ["tiny", "paper", "near-far", "fading-reported", "churn", "large"])
def test_the_compiled_network_orders_clients_as_its_definition_does_in_double_precision(name, scenario):
    agent, arrays = wtagents.load_policy(WEIGHTS / f"{name}.npz"), read_policy(WEIGHTS / f"{name}.npz")[1]
    view = observations(scenario, agent, lanes=2 if scenario == "large" else 60)
    inputs = set_network.client_inputs(
        wtgym.ObservationView(view.observation.astype(float), view.clients), np
    )
    defined = np.rint(set_network.run(arrays, inputs, np)[0] * 2**24) / 2**24
    scores = agent.act(view)
    np.testing.assert_allclose(scores, defined, atol=1e-5)
    assert (rankdata(scores, axis=-1) == rankdata(defined, axis=-1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("clients", "width"), [(1, 32), (5, 3), (17, 32), (24, 40)])
def test_the_compiled_gradient_is_the_slope_of_the_definition(clients, width):
    rng = np.random.default_rng(0)
    arrays = {name: rng.normal(0, 0.3, shape) for name, shape in set_network.shapes(width).items()}
    sampler = wtgym.RandomScenarios(clients, fading=0.5, reporting=0.5, traffic=0.5)
    view = observations(sampler, wtagents.Gradient(), lanes=4, periods=3)
    inputs, slopes = set_network.client_inputs(view, np).astype(float), rng.normal(size=view.attempts.shape)
    network = CompiledSetNetwork(arrays)
    gradient = network.with_gradient(network.inputs(view), clients)[1](slopes.reshape(-1, clients))
    for name, array in arrays.items():
        step = rng.normal(0, 1e-7, array.shape)
        up, down = (set_network.run(arrays | {name: array + s}, inputs, np)[0] for s in (step, -step))
        assert (gradient[name] * step).sum() == pytest.approx(((up - down) * slopes).sum() / 2, 1e-3, 1e-12)


def test_a_scaled_observation_gives_no_scores():
    agent = wtagents.load_policy(WEIGHTS / "ppo-set.npz")
    assert np.isnan(agent.act(wtgym.ObservationView(observations("tiny", agent).observation - 1, 5))).all()


def test_a_frozen_mlp_from_a_sampler_plays_fewer_slots_as_its_model_did():
    (stored,) = wtgym.load_results(ROOT / "tests/frozen/results-1-varied.json").values()
    agents = {"it": ROOT / "tests/frozen/policy-1-sampler-mlp.npz"}
    (again,) = wtgym.sweep(agents, ["tiny"], vary={"slots": [3], "horizon": [10]}, runs=3).values()
    assert (again.varied, again["it"].utility_ci) == (stored.varied, pytest.approx(stored["it"].utility_ci))

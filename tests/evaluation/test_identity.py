"""A changed agent never gets stored results, and finding that out harms nothing."""

import json
import logging
import shutil
import sys
import warnings
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import wtgym
from frozen import own_code
from oracles import ROOT, Saturating, assert_same
from wtgym import InputError
from wtgym.adapters.loaders import registered_agents
from wtgym.evaluation.workers import dask_workers, local_workers

SHORT = wtgym.load_scenario("tiny", horizon=60)
SETTINGS = {"sign": 1, "from": 0}


def follows_settings(observation):
    view = wtgym.ObservationView(observation, 5)
    return view.log_marginal_utility * (SETTINGS["sign"] if np.expm1(view.age) > SETTINGS["from"] else 1)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


def refused(folder, agents, scenario=SHORT, message="does not play as it did", runs=4):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        wtgym.compare(agents, scenario, runs=runs, out=folder)
    return contents(folder) == before


@pytest.mark.parametrize("start", [0, 55])
def test_a_change_anywhere_is_seen_even_if_it_shows_only_late(tmp_path, monkeypatch, start):
    monkeypatch.setitem(SETTINGS, "from", start)
    for _ in range(2):
        wtgym.compare([follows_settings], SHORT, runs=4, out=tmp_path)
    monkeypatch.setitem(SETTINGS, "sign", -1)
    assert refused(tmp_path, [follows_settings])


def test_an_edit_to_an_agents_file_or_to_what_it_imports_is_seen(tmp_path):
    (tmp_path / "neighbour.py").write_text("SIGN = +1")
    code = "from neighbour import SIGN\ndef act(observation):\n    return SIGN * observation[10:15]\n"
    (tmp_path / "agent.py").write_text(code)
    agent, out = f"{tmp_path / 'agent.py'}:act", tmp_path / "out"
    wtgym.compare(agent, SHORT, runs=4, out=out)
    (tmp_path / "neighbour.py").write_text("SIGN = -1")
    assert refused(out, agent)
    (tmp_path / "neighbour.py").write_text("SIGN = +1")
    wtgym.compare(agent, SHORT, runs=4, out=out)
    (tmp_path / "agent.py").write_text(code + "RARELY_USED = 2")
    assert refused(out, agent, message="differs in its agents")


@pytest.mark.parametrize("late", [False, True])
def test_agent_files_with_neighbours_of_one_name_each_get_their_own(tmp_path, monkeypatch, late):
    line = "from settings_of_it import SIGN\n"
    code = f"{line * (not late)}def act(o):\n{f'    {line}' * late}    return SIGN * o[10:15]\n"
    for folder, sign in (("caller", 0), ("plus", 1), ("minus", -1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "settings_of_it.py").write_text(f"SIGN = {sign}")
        (tmp_path / folder / "agent.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path / "caller")
    monkeypatch.setitem(sys.modules, "settings_of_it", __import__("settings_of_it"))
    files = {name: f"{tmp_path / name / 'agent.py'}:act" for name in ("plus", "minus")}
    results = wtgym.compare(files | {"+": lambda o: o[10:15], "-": lambda o: -o[10:15]}, SHORT, runs=4)
    assert_same(results["plus"].utilities, results["+"].utilities)
    assert_same(results["minus"].utilities, results["-"].utilities)
    assert sys.modules.pop("settings_of_it").SIGN == 0


def test_an_agent_file_loads_its_weights_anew_for_each_comparison(tmp_path):
    code = f"import numpy\nW = numpy.load({str(tmp_path / 'w.npy')!r})\nact = lambda o: W * o[10:15]\n"
    (tmp_path / "agent.py").write_text(code)
    for sign in (1, -1):
        np.save(tmp_path / "w.npy", sign)
        agents = {"file": f"{tmp_path / 'agent.py'}:act", "by hand": lambda o, sign=sign: sign * o[10:15]}
        assert_same(*(result.utilities for result in wtgym.compare(agents, SHORT, runs=4).values()))


def test_another_plug_in_under_the_same_name_is_seen(tmp_path, monkeypatch):
    def install(target):
        monkeypatch.setitem(registered_agents(), "mine", EntryPoint("mine", target, "wtgym.agents"))

    install("wtagents:Gradient")
    wtgym.compare("mine", SHORT, runs=4, out=tmp_path)
    install("wtagents:GradientRecent")
    assert refused(tmp_path, "mine")


def test_a_changed_attribute_of_a_torch_module_is_seen(tmp_path):
    torch = pytest.importorskip("torch")

    class Net(torch.nn.Module):
        sign = 1.0

        def act(self, view):
            return self.sign * view.log_marginal_utility

    wtgym.compare([net := Net()], SHORT, runs=4, out=tmp_path)
    net.sign = -1.0
    assert refused(tmp_path, [net])


def test_a_users_utility_or_process_is_known_by_what_it_returns(tmp_path):
    class Outage:
        def __init__(self, share):
            self.share = share

        def draw(self, scenario, rng):
            return scenario.reliability * (rng.random((scenario.horizon, 1)) > self.share), True

    def scenario(weight, share):
        return SHORT.replace(utility=Saturating(weight), conditions=Outage(share))

    for _ in range(2):
        wtgym.compare("rand", scenario(1, 0.2), runs=4, out=tmp_path)
    for changed in (scenario(1.01, 0.2), scenario(1, 0.3)):
        assert refused(tmp_path, "rand", changed, "differs in its scenarios")


def test_an_agents_streams_loggers_and_data_are_left_alive(tmp_path):
    pandas = pytest.importorskip("pandas")
    with (tmp_path / "log").open("w") as file:

        class Busy:
            def __init__(self):
                self.streams = (file, sys.__stdout__)
                self.frame = pandas.DataFrame({"a": [1]})
                self.calls = []
                self.handler = logging.StreamHandler(file)

            def act(self, view):
                self.calls.append(1)
                return view.log_marginal_utility

        wtgym.compare([agent := Busy()], SHORT, runs=4, out=tmp_path / "out")
        assert (file.write("open"), sys.__stdout__.write(""), agent.calls) == (4, 0, [])


def test_an_agent_that_does_not_repeat_itself_is_named_and_never_gets_stored_results(tmp_path):
    def unseeded(observation):
        return np.random.default_rng().random(5)

    assert "wtgym cannot check" in str(wtgym.compare([unseeded], SHORT, runs=4, out=tmp_path))
    assert refused(tmp_path, [unseeded], message="does not repeat itself")
    (tmp_path / "results.json").unlink()  # As if it had been interrupted.
    assert len(list(tmp_path.glob("chunks/*"))) == 1  # WT-Bid's.
    assert "unseeded" in wtgym.compare([unseeded], SHORT, runs=4, out=tmp_path)


@pytest.mark.slow
def test_a_worker_with_other_code_contributes_nothing(tmp_path, monkeypatch):
    code = "def act(observation):\n    return {} * observation[10:15]\n"
    (tmp_path / "differs_by_host.py").write_text(code.format("1"))
    monkeypatch.chdir(tmp_path)
    wtgym.compare("differs_by_host:act", SHORT, runs=2)  # This process keeps what it has imported.
    (tmp_path / "differs_by_host.py").write_text(code.format("-1.0"))
    with local_workers(1) as executor, pytest.warns(RuntimeWarning, match="other code or weights"):
        results = wtgym.compare(["differs_by_host:act", "rand"], SHORT, runs=4, executor=executor)
    assert list(results) == ["rand"]


@pytest.mark.slow
def test_a_cluster_with_no_workers_says_what_it_is_waiting_for(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    said = []
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=True, **options) as cluster,
        dask_workers(cluster.scheduler_address) as executor,
        warnings.catch_warnings(action="always"),
    ):
        warnings.showwarning = lambda message, *_: (said.append(str(message)), cluster.scale(1))
        assert "rand" in wtgym.compare("rand", SHORT, runs=2, executor=executor)
        assert f"dask worker {cluster.scheduler_address}" in "".join(said)


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/frozen/sweep-1-own-code", tmp_path / "out")


def test_a_folder_of_the_first_release_is_checked_by_replaying_a_chunk(old):
    assert refused(old, own_code.agents(sign=-1), own_code.scenario(), runs=6)
    assert refused(old, own_code.agents(), own_code.scenario(bend=2), runs=6)


def test_such_a_folder_resumes_and_only_runs_that_shared_a_draw_are_played_again(old):
    stored, before = wtgym.load_results(old)["custom"], (old / "results.json").read_bytes()
    with pytest.warns(UserWarning, match="the runs of drawn could share"):
        resumed = wtgym.compare(own_code.agents(), own_code.scenario(), runs=6, out=old)
    for name in ("greedy", "noisy"):
        assert_same(resumed[name].utilities, stored[name].utilities)
    anew = wtgym.compare(own_code.agents(), own_code.scenario(), runs=6)
    assert_same(resumed["drawn"].regrets, anew["drawn"].regrets)
    assert (old / "superseded/results.json").read_bytes() == before
    assert json.loads((old / "experiment.json").read_text())["format"] == 2
    assert refused(old, own_code.agents(sign=-1), own_code.scenario(), runs=6)

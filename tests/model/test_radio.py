"""Physical links as a description. None of this needs ns-3."""

import platform
from importlib import metadata

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wtgym
from oracles import ROOT
from wtgym import InputError, InputWarning, Radio, Scenario


def load(tmp_path, text):
    (tmp_path / "net.toml").write_text(text)
    return wtgym.load_scenario(tmp_path / "net.toml")


def test_the_defaults_give_table_1s_timing():
    scenario = Scenario(conditions=Radio([10, 20]))
    assert (scenario.radio.slot_us, scenario.slots, scenario.clients) == (610, 32, 2)


def test_the_frozen_file_opens_whole():
    scenario = wtgym.load_scenario(ROOT / "tests/frozen/scenario-1-ns3.toml")
    assert scenario.radio == Radio(
        [30, 120.5],
        fading="nakagami",
        nakagami_m=2,
        path_loss_exponent=3.1,
        reference_loss_db=41,
        tx_power_dbm=18,
        payload=500,
        data_rate=5.5,
        period_ms=10,
    )
    # 50 + 192 + 536 · 8 / 5.5 + 10 + 192 + 14 · 8 / 5.5 + 7 µs is 1,251, and seven slots of 1,260 fit.
    assert (scenario.slots, scenario.client_names) == (7, ("near", "far"))


@given(
    distance=st.lists(st.floats(1, 1000).map(lambda x: round(x, 2)), min_size=1, max_size=5),
    doppler=st.integers(1, 900),
    rate=st.sampled_from([1, 2, 5.5, 11]),
    payload=st.integers(1, 900),
)
def test_a_table_gives_the_radio_that_python_does(tmp_path_factory, distance, doppler, rate, payload):
    text = f'[ns3]\n{distance = }\nFading = "Jakes"\ndoppler-hz = {doppler}\ndata_rate = {rate}\n{payload = }'
    radio = Radio(distance, fading="jakes", doppler_hz=doppler, data_rate=rate, payload=payload)
    assert load(tmp_path_factory.mktemp("net"), text) == Scenario(conditions=radio, name="net")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[ns3]\npayload = 100", "leave the table out"),
        ("[ns3]\ndistance = [5000]", "line 2: distance is 5000, but it must be from 1 to 1000 metres"),
        ("[ns3]\ndistance = [5]\ndata_rate = 54", "line 3: data_rate is 54, but it must be one of 802.11b's"),
        ("[ns3]\ndistance = [5]\nfading = 'rician'", "unknown fading 'rician'"),
        ("[ns3]\ndistance = [5]\nfading = 'jakes'", "needs doppler_hz"),
        ("[ns3]\ndistance = [5]\nfading = 'nakagami'\ndoppler_hz = 5", "drawn anew for each frame"),
        ("[ns3]\ndistance = [5]\nnakagami_m = 2", "nakagami_m would have no effect"),
        ("[ns3]\ndistance = [5]\nspeed = 2", "unknown key in .ns3.: 'speed'"),
        ("[ns3]\ndistance = [5]\nperiod_ms = 0.5", "one attempt takes 610 µs"),
        (
            "slots = 33\n[ns3]\ndistance = [5]",
            "only 32 attempts of 610 µs fit 20 ms. Raise period_ms to 20.13",
        ),
        ("period_ms = 20\nslot_us = 500\n[ns3]\ndistance = [5]", "make slot_us 610"),
        ("period_ms = 20\n[ns3]\ndistance = [5]\nperiod_ms = 10", "also given above"),
        ("report_channels = true\n[ns3]\ndistance = [5]", "report_channels"),
        ("clients = [{count = 2}]\n[ns3]\ndistance = [5]", "distance has 1 values, but there are 2 clients"),
        ("[ns3]\ndistance = [5]\n[fading]\nbad = 0\nto_bad = 0.1\nto_good = 0.1", "Fading and Radio both"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_reliabilities_beside_distances_are_not_passed_off_as_the_links(tmp_path):
    with pytest.warns(InputWarning, match="reliabilities are not used"):
        scenario = load(tmp_path, "clients = [{reliability = 0.5}]\n[ns3]\ndistance = [5]")
    assert np.isnan(scenario.reliability).all()


@pytest.mark.parametrize(
    "use",
    [
        wtgym.solve,
        lambda scenario: wtgym.compare("rand", scenario),
        lambda scenario: gym.make("WTBid-v0", scenario=scenario),
        lambda scenario: gym.make_vec("WTSlot-v0", 2, scenario=scenario),
    ],
)
def test_the_slot_model_refuses_physical_links(use):
    with pytest.raises(wtgym.UnsupportedScenario, match=r"--ns3.*measure_links"):
        use(Scenario(conditions=Radio([10, 20])))


def test_without_ns3_the_flag_says_what_to_install(cli, monkeypatch):
    def distribution(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", distribution)
    for command in ("compare", "reproduce"):
        status, out, err = cli(command, "--ns3")
        assert (status, out) == (2, "")
        assert "pip install --no-deps" in err
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    assert "is for x86-64 Linux" in cli("compare", "--ns3")[2]


def test_too_large_a_cell_is_refused_before_ns3_is_looked_for():
    with pytest.raises(InputError, match="1,001 clients, but ns-3's limit is 1,000"):
        wtgym.compare("rand", Scenario(np.ones(1001), 5), ns3=True)

"""In a notebook, with pandas, and on a Windows code page."""

import io
import sys
from collections.abc import Mapping

import numpy as np
import pytest

import wtgym


@pytest.fixture(scope="module")
def results():
    return wtgym.compare({"<b>$日本": "rand", "wt-bid": "wt-bid"}, "tiny", runs=3, horizon=9)


def test_results_are_a_mapping_of_agents(results):
    assert isinstance(results, Mapping)
    assert dict(results) == results.agents
    assert ("wt-bid" in results, "other" in results, len(results)) == (True, False, 2)
    assert {results: 1}[results] == 1


def test_the_frame_has_a_row_for_each_agent(results, monkeypatch):
    pytest.importorskip("pandas")
    row, result = results.to_frame().loc["<b>$日本"], results["<b>$日本"]
    assert (row.regret, row.regret_low, row.regret_high) == (result.regret, *result.regret_ci)
    assert (row.difference_low, row.utility, row.told) == (result.difference_ci[0], result.utility, "nothing")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results.to_frame()


def test_names_stay_text_in_the_html_display(results):
    page = results._repr_html_()
    assert "&lt;b&gt;<span>$</span>日本" in page
    assert f"{results['wt-bid'].regret:.4f}" in page


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_survives_any_code_page(results, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    print(results)
    assert f"{results['wt-bid'].regret:.4f}".encode() in stream.buffer.getvalue()


def test_a_data_frame_is_a_table_of_clients():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {"name": ["a", "b"], "P": [1 / 3, "65%"], "weight": [1.125, 2], "count": [1.0, 2.0]}
    )
    utility, names = wtgym.PowerUtility([1.125, 2, 2], [0.5] * 3), ("a", "b 1", "b 2")
    expected = wtgym.Scenario([1 / 3, 0.65, 0.65], 4, utility=utility, client_names=names, name="DataFrame")
    by_name = frame.set_index("name")
    for table in (frame, by_name, by_name.rename_axis(None), frame.set_axis([7, 3])):
        assert wtgym.load_scenario(table, slots=4) == expected
    assert wtgym.compare("rand", frame, slots=4, runs=2).client_names == names
    with pytest.raises(wtgym.InputError, match="the DataFrame, row 1: reliability is blank"):
        wtgym.load_scenario(frame.assign(P=[0.5, np.nan]), slots=4)


@pytest.mark.slow
def test_frames_and_progress_appear_in_a_real_kernel_and_are_updated_in_place():
    kernel, client = pytest.importorskip("jupyter_client.manager").start_new_kernel(120)

    def outputs(code):
        seen = []
        assert (
            client.execute_interactive(code, output_hook=seen.append, timeout=120)["content"]["status"]
            == "ok"
        )
        shown = [message for message in seen if message["msg_type"] not in ("status", "execute_input")]
        return [(message["msg_type"], message["content"].get("data")) for message in shown]

    try:
        outputs("import gymnasium as gym, wtgym; env = gym.make('WTBid-v0', render_mode='human')")
        frames = outputs("env.reset(seed=0)\nfor _ in range(2): env.step(env.action_space.sample())")
        bars = outputs("wtgym.compare('rand', 'tiny', runs=2, progress=True)")
    finally:
        client.stop_channels(), kernel.shutdown_kernel(now=True)
    assert [kind for kind, _ in frames] == ["display_data", "update_display_data", "update_display_data"]
    assert len({data["image/png"] for _, data in frames}) == 3
    assert "<progress" in bars[0][1]["text/html"]
    assert (bars[-1][0], "<table>" in bars[-1][1]["text/html"]) == ("execute_result", True)
    assert "stream" not in [kind for kind, _ in bars]

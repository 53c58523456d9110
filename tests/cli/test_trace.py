import json
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import wtgym
from oracles import ROOT
from systems import WINDOWS, shell_words

LOG = """time,src,radio,received
0,ap,=cmd,9
0,ap,$dead$ <b>,0
1,ap,=cmd,5
2,ap,=cmd,10
2,ap,$dead$ <b>,0
0,other,x,1
"""
FLAGS = "--sender ap --missing zero --sent 10 --hold 2 --columns link=radio".split()  # noqa: SIM905


@pytest.mark.slow
def test_two_commands_go_from_a_log_to_a_report(cli):
    log = "my 'lög'.csv" if WINDOWS else 'my "lög".csv'  # Windows allows no " in a name.
    Path(log).write_text(LOG)
    status, out, _ = cli("trace", log, *FLAGS, "--slots", 2, "--out", "nets/site.toml")
    assert status == 0
    assert "2 links, 3 rows" in out
    assert "Dead links: 1" in out
    assert Path("nets/site.png").read_bytes().startswith(b"\x89PNG")
    scenario = wtgym.load_scenario("nets/site.toml")
    assert scenario.client_names == ("$dead$ <b>", "=cmd")
    assert scenario.conditions[0].reliability[:, 1].tolist() == [0.9, 0.9, 0.5, 0.5, 1, 1]
    assert cli("compare", "--scenario", "nets/site.toml", "--runs", 2, "--horizon", 20, "--out", "r")[0] == 0
    page = Path("r/report.html").read_text(encoding="utf-8")
    assert "longest run of losses" in page
    assert "<b>" not in page
    assert "'=cmd,gradient," in Path("r/tables/client-service.csv").read_text("utf-8")


def test_json_says_what_was_read(cli):
    Path("log.csv").write_text(LOG)
    document = json.loads(cli("trace", "log.csv", *FLAGS, "--rows", "-2:", "--json")[1])
    assert (document["rows"], document["means"], document["gaps"]) == (2, [0, 0.75], [1, 0])


def test_advice_names_flags_and_nothing_is_replaced_unasked(cli):
    Path("log.csv").write_text(LOG)
    status, _, error = cli("trace", "log.csv", *FLAGS[:2], *FLAGS[4:])
    assert status == 2
    assert "--missing zero" in error
    Path("site.toml").write_text("mine")
    arguments = "trace", "log.csv", *FLAGS, "--slots", 2, "--out", "site.toml"
    assert "--overwrite" in cli(*arguments)[2]
    assert Path("site.toml").read_text() == "mine"
    assert cli(*arguments, "--overwrite")[0] == 0


def test_a_frozen_scenario_of_a_log_opens():
    scenario = wtgym.load_scenario(ROOT / "tests/frozen/scenario-1-trace.toml")
    assert scenario.conditions == (
        wtgym.Trace([[0.8, 0.2]] * 2 + [[1, 0.3]] * 2, loop=True, random_start=True, stride=2),
    )


HEADERS = ["time", "link", "src", "pdr", "seq", "SNR", "drop rate", "a,b", "-x", "it's", "received", "2"]
CELLS = ["0", "1", "0.5", "7", "-70", "", "a", "-b", "01/02/2026", "01/03/2026"]


@pytest.mark.slow
@given(
    header=st.lists(st.sampled_from(HEADERS), min_size=1, max_size=4),
    rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=4, max_size=4), min_size=1, max_size=4),
)
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@pytest.mark.filterwarnings("ignore::wtgym.InputWarning")
def test_a_refusal_ends_with_a_command_or_a_table_that_works_when_pasted(cli, header, rows):
    Path("-my log.csv").write_text("\n".join(";".join(row[: len(header)]) for row in [header, *rows]))
    status, _, error = cli("trace", "./-my log.csv", "--json")
    if status:
        program, *words = shell_words(error.splitlines()[-1])
        assert (program, cli(*words)[0]) == ("wtgym", 0)
    start = "slots = 2\nhorizon = 1\n"
    Path("site.toml").write_text(start + '[trace]\nfile = "-my log.csv"')
    status, _, error = cli("solve", "--scenario", "site.toml")
    if "[trace]" in error:
        Path("site.toml").write_text(start + error[error.rindex("[trace]") :])
        assert wtgym.load_scenario("site.toml").conditions[0].reading


@pytest.mark.slow
def test_signals_go_to_a_report_by_the_messages_alone_and_results_say_that_a_curve_was_used(cli):
    Path("drives").mkdir()
    for name, day, signals in [("a", 4, (-5, 2.5, 20)), ("b", 5, (10, "-", -9)), ("c", 6, "---")]:
        rows = [f"2026.05.0{day}_08.00.0{second},9,{snr}" for second, snr in enumerate(signals)]
        Path(f"drives/{name}.csv").write_text("\n".join(["Timestamp,Speed,SNR", *rows]))
    assert "There is no default curve" in cli("trace", "drives", "--columns", "signal=SNR")[2]
    said = cli("trace", "drives", "--slots", 2, "--out", "my site.toml")[2]
    assert "leave out link 'c'" in said
    (command,) = (line for line in said.splitlines() if "--missing previous" in line)
    _, shown, said = cli(*shell_words(command)[1:])
    assert "column 'SNR': a signal, from -9 to 20" in shown
    table = wtgym.load_scenario("my site.toml").conditions[0].reliability
    assert table.T.tolist() == [[0, 0.5, 1], [1, 1, 0]]
    shown = cli(*shell_words(said.partition("Next: wtgym")[2].strip()), "--agents", "rand", "--runs", 2)[1]
    for text in (
        shown,
        Path("results/report.html").read_text("utf-8"),
        wtgym.load_results("results")["my site"],
    ):
        assert "made from signals by the curve -5" in str(text)


def test_a_log_that_is_given_as_a_scenario_is_pointed_to_trace(cli):
    Path("log.csv").write_text(LOG)
    assert "wtgym trace" in cli("compare", "--scenario", "log.csv", "--slots", 2)[2]


def test_a_frozen_scenario_of_a_log_of_signals_opens():
    trace = wtgym.load_scenario(ROOT / "tests/frozen/scenario-1-signals.toml").conditions[0]
    assert (trace.reliability.tolist(), trace.curve) == ([[0, 1], [0.5, 0.8]], ((-5, 0), (10, 1)))

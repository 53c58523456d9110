import json
from pathlib import Path

import wtgym
from oracles import ROOT

LOG = """time,src,radio,received
0,ap,=cmd,9
0,ap,$dead$ <b>,0
1,ap,=cmd,5
2,ap,=cmd,10
2,ap,$dead$ <b>,0
0,other,x,1
"""
FLAGS = "--sender ap --missing zero --sent 10 --hold 2 --columns link=radio".split()  # noqa: SIM905


def test_two_commands_go_from_a_log_to_a_report(cli):
    Path('my "log".csv').write_text(LOG)
    status, out, _ = cli("trace", 'my "log".csv', *FLAGS, "--slots", 2, "--out", "nets/site.toml")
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
    assert "'=cmd,gradient," in Path("r/tables/client-service.csv").read_text()


def test_json_says_what_was_read(cli):
    Path("log.csv").write_text(LOG)
    document = json.loads(cli("trace", "log.csv", *FLAGS, "--rows", "-2:", "--json")[1])
    assert (document["rows"], document["means"], document["gaps"]) == (2, [0, 0.75], [1, 0])


def test_advice_names_flags_and_nothing_is_replaced_unasked(cli):
    Path("log.csv").write_text(LOG)
    status, _, error = cli("trace", "log.csv", *FLAGS[:2], *FLAGS[4:])
    assert status == 2
    assert "pass --missing zero;" in error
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

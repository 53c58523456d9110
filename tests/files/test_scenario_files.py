import contextlib
import csv
import io
import re
import warnings

import gymnasium as gym
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import ROOT, scenarios
from wtgym import InputError, PowerUtility, Scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

CSV = (ROOT / "examples/office.csv").read_text(encoding="utf-8")
TOML = (ROOT / "examples/factory.toml").read_text(encoding="utf-8")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def load(content, suffix="csv", **options):
        path = folder / f"net.{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return wtgym.load_scenario(path, **({"slots": 12} if suffix == "csv" else {}) | options)

    return load


def test_the_examples_read_as_written(load):
    office, factory = load(CSV), load(TOML, "toml")
    assert office.reliability.tolist() == [0.9] * 4 + [0.65] * 2 + [0.75] + [0.4] * 3
    assert office.client_names[4:7] == ("Café camera 1", "Café camera 2", "Meeting room")
    assert (office.utility.weight[6], office.utility.exponent[6], office.bid[6]) == (2.5, 0.4, 2)
    assert (factory.slots, factory.horizon) == (13, 1000)
    assert factory.reliability.tolist() == [0.85] * 3 + [0.7] * 2 + [0.45] * 3
    assert factory.target.tolist() == [0.99] * 3 + [0.9] * 2 + [0.85] * 3


def test_gym_make_takes_a_file():
    env = gym.make("WTBid-v0", scenario=str(ROOT / "examples/office.csv"), slots=7)
    assert (env.action_space.shape, env.unwrapped.scenario.slots) == ((10,), 7)


@pytest.mark.slow
@given(
    encoding=st.sampled_from(ENCODINGS),
    delimiter=st.sampled_from(",;\t"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from([str, str.upper, str.title, " {} ".format]),
    quirks=st.sets(
        st.sampled_from(["comma", "paper", "percent", "blank", "title", "notes", "quoted", "index"])
    ),
)
@settings(max_examples=400)
def test_a_table_saved_in_any_ordinary_way_reads_the_same(load, encoding, delimiter, newline, header, quirks):
    rows = list(csv.reader(io.StringIO(CSV)))
    if "paper" in quirks:
        rows[0][1:6] = ["p", "gamma", "alpha", "rho", "q"]
    rows[0] = list(map(header, rows[0]))
    for row in rows[1:]:
        if "percent" in quirks:
            row[1] = f"{float(row[1]) * 100:.1f}%"
        if "comma" in quirks:
            row[:] = [cell.replace(".", ",") for cell in row]
    if "notes" in quirks:
        rows = [
            [*row, note] for row, note in zip(rows, ["Notes", "a, b; c", "", "two\nlines", "5"], strict=True)
        ]
    if "index" in quirks:
        rows = [[n - 1 if n else "", *row] for n, row in enumerate(rows)]
    if "blank" in quirks:
        rows = [[], *rows[:2], [""] * 7, *rows[2:], []]
    if "title" in quirks:
        rows.insert(0, ["Reliability, by client; 2026"])
    text, quoting = io.StringIO(), csv.QUOTE_ALL if "quoted" in quirks else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows(rows)
    assert load(text.getvalue().replace("\r\n", newline).encode(encoding)) == load(CSV)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_toml_saved_in_any_ordinary_way_reads_the_same(load, encoding):
    text = TOML.replace("reliability", "P").replace("weight", "Gamma").replace("clients", "Clients")
    assert load(text.replace("\n", "\r\n").encode(encoding), "toml") == load(TOML, "toml")


@pytest.mark.slow
@given(scenarios())
def test_any_scenario_survives_being_written_as_a_table(load, scenario):
    columns = scenario.reliability, scenario.utility.weight, scenario.utility.exponent, scenario.bid
    text = "p,gamma,alpha,rho\n" + "\n".join(",".join(map(str, row)) for row in zip(*columns, strict=True))
    assert load(text, slots=scenario.slots, horizon=scenario.horizon) == scenario.replace(name="net")


@pytest.mark.parametrize(
    ("text", "reliability"),
    [
        ("p\n0,5\n0,25\n", [0.5, 0.25]),
        ("Reliability (p),country,Weight [0-10]\n0.5,NL,2\n", [0.5]),
        ("Reliability (%)\n57\n100\n", [0.57, 1]),
        ("sep=;\np;notes\n1,000;x\n", [1]),
        ("# made by hand, in May\nname,p\n# the first floor\n#1,0.5\n", [0.5]),
    ],
)
def test_unusual_but_clear_tables_are_read(load, text, reliability):
    assert load(text).reliability.tolist() == reliability


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,p\n\na,65\n",
            "line 3: reliability is 65, but it must be in (0, 1]. For a percentage, write 65%",
        ),
        ("p,wieght\n0.5,2\n", "line 1: the column 'wieght' is unknown. If it is the weight"),
        ("p,alfa\n0.5,0.2\n", "If it is the exponent"),
        ("p,min target\n0.5,0.2\n", "If it is the target"),
        ("name,relaibility\na,0.5\n", "If it is the reliability"),
        ("nmae,p\na,0.5\n", "If it is the name"),
        ("p,reliability\n0.5,0.6\n", "both give the reliability"),
        ("name,p\na,1,0\n", "line 2: '0' is in column 3, which has no header"),
        ('p,weight\n0.5,"1,500"\n', "line 2: weight is 1,500, which could be thousands or a decimal"),
        ("p;weight\n0,5;1.500\n", "could be thousands"),
        ("p (%)\n0.5\n", "says percent, but values of 1 or less look like fractions"),
        ("p (%)\n90\n0.8\n", "look like fractions"),
        ("name,P(loss)\na,0.1\n", "no reliability column"),
        ("p,Target (ms)\n0.5,0.1\n", "If it is the target"),
        ("p,traget\n0.5,>0.9\n", "If it is the target"),
        ("Device,p\nGrand Total,0.5\na,0.5\n", "line 2: 'Grand Total' looks like a summary"),
        ("name,p\na,\n", "line 2: reliability is blank"),
        ("p,weight\n0.5,n/a\n", "weight is 'n/a'"),
        ("p,weight\n#N/A,1\n", "reliability is '#N/A'"),
        ("p,count\n0.5,2.5\n", "whole number"),
        ("p,count\n0.5,1e12\n", "limit"),
        ("p,count\n0.5,60000\n0.5,60000\n", "120,000 clients"),
        ("p,slots\n0.5,4\n", "Use --slots"),
        ("name,p\n# old,0.5\n", "client or a comment"),
        ('name,p\n"a,0.5\nb,0.6\n', "line 2: this row cannot be read"),
        ("0.5,1\n0.6,2\n", "no header names a reliability"),
        ("name,p\na,0.4\nAverage,0.4\n", "line 3: 'Average' looks like a summary"),
        ("p\n", "no clients"),
        ("", "is empty"),
        ("PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_doubtful_table_is_refused_with_file_line_and_cause(load, text, message):
    with pytest.raises(InputError, match=r"net\.csv.*" + re.escape(message)):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p,weight\n0.5,\n", "line 2: a blank weight is read as 1"),
        ("p,floor\n0.5,3\n", "'floor' is not a client's field"),
        ("name,p\nCafé,0.5\n".encode("cp1252"), "Windows-1252"),
    ],
)
def test_a_default_or_a_guess_is_never_silent(load, text, message):
    with pytest.warns(UserWarning, match=message):
        assert load(text).reliability.tolist() == [0.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight = 2", "wieght = 2", "line 17: unknown key in a client: 'wieght'. Did you mean 'weight'?"),
        ("reliability = 0.45", "reliability = 45", "line 23: reliability is 45"),
        ("reliability = 0.45", "reliability = 0,45", "line 23: this is not valid TOML"),
        ("reliability = 0.45", "reliability = true", "line 23: reliability is 'True'"),
        ("reliability = 0.45", "", "line 21: this client has no reliability"),
        ("weight = 2", "weight = 2\ngamma = 3", "line 18: weight is given twice"),
        ("target = 0.85", "target_pct = 0.9", "unknown key"),
        ("weight = 2", "slots = 2", "belongs above the first table"),
        ("horizon = 1000", "slots = 12", "line 4: slots is 12, but period_ms and slot_us give 13"),
        ("horizon = 1000", "horizon = 0", "line 4: horizon is 0"),
        ("horizon = 1000", "format = 2", "Upgrade wtgym"),
        ("slot_us = 610", "", "needed together"),
        ("horizon = 1000", "[fading]\nbad = 0.1", "line 4: [fading] needs to_bad"),
        ("horizon = 1000", "[churn]\nto_absent = 2\nto_present = 0.1", "line 5: to_absent is 2"),
    ],
)
def test_doubtful_toml_is_refused_with_file_line_and_cause(load, old, new, message):
    with pytest.raises(InputError, match=r"net\.toml.*" + re.escape(message)):
        load(TOML.replace(old, new), "toml")


def test_a_table_needs_slots_and_has_a_size_limit(load):
    with pytest.raises(InputError, match="--slots"):
        load(CSV, slots=None)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        load(b"p\n" + b"0.5\n" * 2**22)


@pytest.mark.slow
@given(
    st.sampled_from(["csv", "toml"]),
    st.integers(0, 200),
    st.integers(0, 20),
    st.binary(max_size=4) | st.text('\n",;.[]=%#-e0').map(str.encode),
)
@settings(max_examples=600)
def test_a_mangled_file_is_read_or_refused_but_never_crashes(load, suffix, at, cut, inserted):
    data = (CSV if suffix == "csv" else TOML).encode()
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        assert isinstance(load(data[:at] + inserted + data[at + cut :], suffix), Scenario)


def test_toml_gives_every_kind_of_condition():
    assert wtgym.load_scenario(ROOT / "tests/frozen/scenario-1.toml") == Scenario(
        [0.9, 0.6, 0.6],
        slots=4,
        horizon=50,
        utility=PowerUtility([2, 1, 1], [0, 0.5, 0.5]),
        bid=[3, 1, 1],
        target=[0.5, 0, 0],
        conditions=[
            wtgym.Fading(good=[1, 0.8, 0.7], bad=0.1, to_bad=0.05, to_good=0.2),
            wtgym.OnOffArrivals(to_off=0.1, to_on=0.3),
            wtgym.Churn(to_absent=0.01, to_present=0.02),
            wtgym.Presence(join=[0, 10, 20], leave=40),
        ],
        report_channels=True,
        client_names=["a", "b 1", "b 2"],
        name="frozen",
    )


@pytest.mark.parametrize("wrong", ["fading_speed = [0, 1]", "cycles = [0]", "deadline = [0.5, 1]"])
def test_a_samplers_error_names_the_line_of_the_key_at_fault(load, wrong):
    with pytest.raises(InputError, match="line 4"):
        load(f"[sampler]\nclients = 3\nfading = 0.5\n{wrong}\n", "toml")


def test_only_a_file_that_may_be_a_log_is_sent_to_the_trace_command(load):
    with pytest.raises(InputError, match="wtgym trace"):
        load("time,desk,hall\n0,0.9,0.4\n")
    with pytest.raises(InputError, match=r"limit of 100,000 clients\.$"):
        load("p,count\n0.9,0\n")

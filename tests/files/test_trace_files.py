import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym

TABLE = [[0.9, 0.25], [0, 1], [0.5, 0.75]]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("traces") / "trace.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.9,0.25\n0,1\n0.5,0.75",
        "a,b\r\n0.9,0.25\r\n\r\n0,1\r\n0.5,0.75\r\n",
        "Café, May\nPeriod;a;b;Notes\n1;0,9;0,25;rain, wind\n2;0;1;\n3;0,5;0,75;\n",
        "Measured in May\n90%\t25%\n0%\t100%\n50 %\t75 %\n",
        "time (s),a (%),b (%)\n0.02,90,25\n0.04,0,100\n0.06,50,75\n",
        ",0,1\n0,0.9,0.25\n1,0,1\n2,0.5,0.75\n",
        "1,2\n0.9,0.25\n0,1\n0.5,0.75",
    ],
)
def test_a_trace_saved_in_any_ordinary_way_reads_the_same(file, text, encoding):
    file.write_bytes(text.encode(encoding))
    assert wtgym.load_trace(file).reliability.tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "table"), [("0,5\n0,25\n", [[0.5], [0.25]]), ("1,0\n0,1\n", [[1, 0], [0, 1]])]
)
def test_a_comma_is_a_decimal_mark_or_a_delimiter_as_the_values_require(file, text, table):
    file.write_text(text)
    assert wtgym.load_trace(file).reliability.tolist() == table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n0.5,0.5\n0.5,\n", "link 'b' has nothing in row 1"),
        ("a,b\n0.5,70\n", "line 2: column 'b' is 70"),
        ("a,b\nn/a,n/a\n0.5,0.5\n", "link 'a' has nothing in row 0"),
        ("a,b,c\n0.5,,0.5\n", "link 'b' has nothing in row 0"),
        ("a,b\n0.5,0.5\n0.5,0.5,0.5\n", "line 3: there is a number in column 3"),
        ("period,a\n1,0.5\n3,0.5\n", "line 3: period 3 follows period 1"),
        ("period,a\n1,0.5\nAverage,0.5\n", "line 3: 'Average' looks like a summary"),
        ("a,b\n", "no rows"),
    ],
)
def test_a_doubtful_trace_is_refused_with_its_line(file, text, message):
    file.write_text(text)
    with pytest.raises(wtgym.InputError, match=re.escape(message)):
        wtgym.load_trace(file)


@pytest.mark.parametrize("header", ["# b,a", "b,a\n#measured on Monday", "# rain, wind\nb,a"])
def test_comments_do_not_hide_the_header(file, header):
    file.write_text(f"{header}\n0.1,0.9\n# the end\n")
    assert wtgym.load_trace(file, names=["a", "b"]).reliability.tolist() == [[0.9, 0.1]]


def test_toml_matches_columns_to_clients_by_name_and_loops_only_when_asked(file):
    file.write_text("B,A\n0.25,0.9\n1,0\n0.75,0.5\n")
    toml = file.with_suffix(".toml")
    text = 'slots = 2\n[[clients]]\nname = "a"\n[[clients]]\nname = "b"\n[trace]\nfile = "trace.csv"\n'
    toml.write_text(text)
    with pytest.raises(wtgym.InputError, match="3 periods, but the horizon is 500"):
        wtgym.load_scenario(toml)
    assert wtgym.load_scenario(toml, horizon=3).conditions == (wtgym.Trace(TABLE),)
    toml.write_text(text + "loop = true")
    assert wtgym.load_scenario(toml).conditions == (wtgym.Trace(TABLE, loop=True),)
    toml.write_text(text.replace('"b"', '"c"'))
    with pytest.raises(wtgym.InputError, match="'c' must match exactly one column"):
        wtgym.load_scenario(toml)


@pytest.mark.slow
@given(st.text('01.,;\t\n"%a# ', max_size=30))
@settings(max_examples=500)
def test_any_text_is_read_or_refused_but_never_crashes(file, text):
    file.write_text(text)
    with contextlib.suppress(wtgym.InputError):
        assert wtgym.load_trace(file).reliability.max() <= 1

"""Logs in the forms that public data sets have. All numbers are made up."""

import datetime
import json
import sys

import numpy as np
import pandas as pd
import pytest

import wtgym
from wtgym import InputError, InputWarning, load_trace
from wtgym.files import text as text_module

pytestmark = pytest.mark.filterwarnings("error::wtgym.InputWarning")
TABLE = [[0.9, 0.4], [0.8, 0.3], [0.7, 0.5]]


@pytest.fixture
def file(tmp_path):
    def write(content, name="log.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


def advised(path, **options):
    """The trace that each call in a refusal or a warning gives."""
    with pytest.raises((InputError, InputWarning)) as refusal:
        load_trace(path, **options)
    calls = str(refusal.value).replace(" To ", "\n").replace(": wtgym.", "\nwtgym.").splitlines()
    return [eval(call, {"wtgym": wtgym, "frame": path}) for call in calls if call.startswith("wtgym.")]


def test_a_trace_says_how_it_was_read(file):
    rows = [f"2026-05-04 08:00:0{2 * t},{ap},a,{5 * t},-70" for t in (0, 1, 1, 3) for ap in (1, 2)]
    trace = load_trace(file("\n".join(["time,src,dst,BLER (%),rssi", *rows])), 1, missing="previous")
    assert str(trace).splitlines() == [
        "A trace of 1 links and 4 periods",
        "layout: a row for each link and time",
        "values: column 'BLER (%)': lost, in percent, from 0 to 15",
        "sender: column 'src'",
        "link: column 'dst'",
        "time: column 'time'",
        "a row is: one time stamp, 2 seconds after the last",
        "gaps: 1, each as the row before",
        "columns left out: 'rssi'",
        "left out: all senders but 1, 1 rows that repeat another",
    ]


LOSSES = ["FER", "bler", "PER", "drop_rate", "packetDropRatio", "rx_errors uplink", "P(loss)", "Packet Loss"]


@pytest.mark.parametrize("header", LOSSES)
def test_a_column_of_errors_is_never_read_or_advised_as_deliveries(file, header):
    assert load_trace(file(f"time,{header}\n0,0.25\n1,0.5")).reliability.tolist() == [[0.75], [0.5]]
    path = file(f"{header},jitter\n0.25,7\n0.5,9")
    assert [trace.reliability.tolist() for trace in advised(path)] == [[[0.75], [0.5]]]
    with pytest.warns(InputWarning, match="read as losses"):
        assert load_trace(path, columns={"ratio": 1}).reliability.tolist() == [[0.75], [0.5]]


@pytest.mark.parametrize("header", ["Per", "Ferry", "lossless", "error-free ratio", "1-PER", "acks per try"])
def test_other_headers_are_not_taken_for_losses(file, header):
    assert load_trace(file(f"time,{header}\n0,0.25")).reliability.tolist() == [[0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "seq,node,error\n0,a,ok\n1,a,fail\n2,a,ok",
        "seq,node,lost\n0,a,no\n1,a,yes\n2,a,no",
        "time,node,sent,errors\n0,a,4,0\n1,a,4,4\n2,a,2,0",
    ],
)
def test_words_and_counts_under_such_a_header_mean_what_they_say(file, text):
    assert load_trace(file(text)).reliability.ravel().tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("header", "some", "none"),
    [
        ("sent,per", "8,0.25", "0,0"),
        ("sent,pdr", "8,0.75", "0,1"),
        ("received,lost,pdr", "6,2,0.75", "0,0,0"),
    ],
)
def test_a_rate_out_of_no_packets_is_a_gap(file, header, some, none):
    path = file(f"time,node,{header}\n0,a,{some}\n1,a,{none}")
    assert [trace.reliability.ravel().tolist() for trace in advised(path)] == [
        [0.75, 0.75],
        [0.75, 0],
        [0.75],
    ]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,node,SNR\n0,a,-9\n1,a,2.500\n2,a,7 dB\n3,a,2147483647\n4,a,40", {"signal": "SNR"}),
        ("a\n-9\n2.5\n7\nNaN\n40", None),
    ],
)
def test_a_curve_is_linear_between_its_points_and_flat_beyond_them(file, text, columns):
    trace = load_trace(file(text), missing="previous", columns=columns, curve=[(10, 1), (-5, 0.1), (4, 0.4)])
    assert trace.reliability.ravel() == pytest.approx([0.1, 0.35, 0.7, 0.7, 1])


@pytest.mark.parametrize(
    "curve", [[(0, 1)], [(0, 0), (0, 1)], [(0, 0), (1, 2)], [(np.nan, 0), (1, 1)], "a", 3]
)
def test_a_bad_curve_is_refused(file, curve):
    with pytest.raises(InputError, match="at two or more signals"):
        load_trace(file("a\n-9"), curve=curve)


@pytest.mark.parametrize(
    ("form", "time_format"),
    [
        *(
            (form, None)
            for form in [
                "%Y.%m.%d_%H.%M.%S",
                "%Y/%m/%d %H:%M:%S,%f",
                "%Y-%m-%d-%H-%M-%S",
                "%Y%m%d_%H%M%S",
                "%Y%m%dT%H%M%SZ",
                "[%Y-%m-%d %H:%M:%S.%f123]",
                "%Y-%m-%d %H:%M:%S:000",
                "%Y-%m-%d %H:%M:%S UTC",
                "%d/%b/%Y:%H:%M:%S +0100",
                "%b %d %H:%M:%S",
                "%a %b %d %H:%M:%S %Y",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%b %d, %Y %H:%M:%S.%f CEST",
                "%m-%d %H:%M:%S.000",
                "%d.%m.%y %H:%M:%S",
            ]
        ),
        ("%d/%m/%Y %H:%M:%S", "day-first"),
        ("%m/%d/%Y %H:%M:%S", "month-first"),
        ("day %j at %Hh%Mm%Ss", "day %j at %Hh%Mm%Ss"),
    ],
)
def test_time_stamps_load_as_loggers_write_them(file, form, time_format):
    start = datetime.datetime(2026, 3, 4, 23, 59, 58)
    rows = [f"{start + datetime.timedelta(seconds=s):{form}};a;{s / 4}" for s in (4, 0, 1, 2)]
    trace = load_trace(file("\n".join(["time;node;pdr", *rows])), missing="zero", time_format=time_format)
    assert trace.reliability.ravel().tolist() == [0, 0.25, 0.5, 0, 1]


@pytest.mark.parametrize(
    ("seconds", "options", "column"),
    [
        ((0, 1, 3), {"missing": "zero"}, [0.4, 0.3, 0, 0.5]),
        ((0, 0.1, 7), {"rows": ":3"}, [0.4, 0.3, 0.5]),
        ((0, 0.1, 3), {"interval": 2}, [0.35, 0.5]),
    ],
)
def test_files_of_different_days_are_aligned_at_their_starts(file, tmp_path, seconds, options, column):
    file("time,pdr\n" + "".join(f"{1.7e9 + s},1\n" for s in range(4)), "a.csv")
    file(
        "time,pdr\n"
        + "".join(f"{1.8e9 + 0.3 + s},{row[1]}\n" for s, row in zip(seconds, TABLE, strict=True)),
        "b.csv",
    )
    with pytest.raises(InputError, match=r"(?s)recorded at different times.*align='start'"):
        load_trace(tmp_path)
    assert load_trace(tmp_path, align="start", **options).reliability[:, 1].tolist() == column


@pytest.mark.parametrize(
    "header",
    [
        "",
        *(
            f"{corner},{times}\n"
            for corner in ("", "link", "time")
            for times in (
                "0,1,2",
                "t1,t2,t3",
                "0.0,0.1,0.2",
                "09:00,09:01,09:02",
                "1700000000,1700000001,1700000002",
            )
        ),
    ],
)
def test_a_transposed_table_is_recognised_and_read(file, header):
    trace = advised(file(f"{header}desk,0.9,0.8,0.7\ndoor,0.4,0.3,0.5"))[0]
    assert (trace.reliability.tolist(), trace.names) == (TABLE, ("desk", "door"))


def test_so_is_one_with_numbered_links_or_no_labels_and_a_dataframe(file):
    assert advised(file("node,1,2,3\n7,0.9,0.8,0.7\n8,0.4,0.3,0.5"))[0].reliability.tolist() == TABLE
    assert advised(file("0.5," * 50 + "\n" + "0.7," * 50))[0].reliability.tolist() == [[0.5, 0.7]] * 50
    assert advised(pd.DataFrame(TABLE, columns=["desk", "door"]).T)[0].reliability.tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "options", "table"),
    [
        ("node,seq\na,0\na,0\na,2\na,0", {"sent": (0, 3)}, [1, 0, 1]),
        ("seq,node,ok\n0,a,1\n1,a,0\n1,a,0\n2,a,1", {}, [1, 0, 1]),
        ("time,seq,node,ok\n0,0,a,1\n0.1,0,a,1\n0.5,1,a,0", {"interval": 1}, [0.5]),
    ],
)
def test_a_packet_that_was_logged_twice_counts_once(file, text, options, table):
    trace = load_trace(file(text), **options)
    assert trace.reliability.ravel().tolist() == table
    assert "rows that repeat another" in trace.reading


@pytest.mark.parametrize("filler", ["3,", "2,13"])
def test_a_k7_row_for_a_link_that_was_never_heard_is_no_burst(file, filler):
    lines = [json.dumps({"tx_length": 100, "interframe_duration": 100, "channels": [11, 12, 13]})]
    lines += ["datetime,src,dst,channel,mean_rssi,pdr,tx_count", f"2026-05-04 07:00:00,0,{filler},,0.0,"]
    for k in range(6):
        lines += [f"2026-05-04 08:{k}0:00,0,1,{11 + k % 3},-60,1,", f"2026-05-04 08:{k}0:00,0,{filler},,0.0,"]
    assert load_trace(file("\n".join(lines))).reliability.tolist() == [[1, 0]] * 6


def test_a_separator_is_decided_from_all_lines_and_once_for_a_folder(file, tmp_path):
    assert load_trace(file("1,0\n" * 200 + "0,5", "a.csv")).reliability.shape == (201, 1)
    file("1,0\n" * 201, "b.csv")
    assert load_trace(tmp_path).reliability[-1].tolist() == [0.5, 1]
    file("0 17\n1 255\n3 16", "a.csv"), file("2 255", "b.csv")
    assert advised(tmp_path)[0].reliability.T.tolist() == [[1, 1, 0, 1], [0, 0, 1, 0]]


def test_fields_of_nested_json_are_named_by_their_path(file):
    records = [
        {"ids": {"device": link}, "up": {"f_cnt": row, "gateways": [{"snr": 10 * p}]}}
        for row, pair in enumerate(TABLE)
        for link, p in zip("ab", pair, strict=True)
    ]
    path = file("\n".join(map(json.dumps, records)))
    trace = load_trace(path, columns={"signal": "up.gateways.0.snr"}, curve="0:0,10:1")
    assert trace.reliability == pytest.approx(np.array(TABLE))
    assert load_trace(path, sent=(0, 4)).reliability.mean() == 0.75


def test_parquet_and_excel_files_load_or_name_their_extra(tmp_path, monkeypatch):
    frame = pd.DataFrame(TABLE, pd.date_range("2026-03-02", periods=3, freq="s", name="time"), ["a", "b"])
    long = frame.rename_axis(columns="link").stack().rename("pdr").reset_index()
    frame.to_parquet(tmp_path / "wide.parquet")
    long.assign(link=[{"node": link} for link in long.link]).to_parquet(tmp_path / "nested.parquet")
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        long.to_excel(book, sheet_name="long", startrow=2, index=False)
        frame.to_excel(book, sheet_name="wide")
    traces = [*advised(tmp_path / "log.xlsx"), *map(load_trace, tmp_path.glob("*.parquet"))]
    assert [(trace.reliability.tolist(), trace.names) for trace in traces] == [(TABLE, ("a", "b"))] * 4
    for name, library in (("log.xlsx", "openpyxl"), ("wide.parquet", "pyarrow")):
        (cut := tmp_path / f"cut-{name}").write_bytes((tmp_path / name).read_bytes()[:-20])
        with pytest.raises(InputError, match="that can be read"):
            load_trace(cut)
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(InputError, match=r"\.\[tables\]"):
            load_trace(tmp_path / name)


def test_lines_of_any_length_load(file, monkeypatch):
    monkeypatch.setattr(text_module._chunks, "__defaults__", (True, 100))
    names = [f"link {n}" for n in range(300)]
    assert load_trace(file(",".join(names) + ("\n" + "0.5," * 300) * 30)).reliability.shape == (30, 300)
    assert load_trace(file(f"a,notes\n0.5,{'x' * 200_000}\n0.7,")).reliability.shape == (2, 1)


def test_a_line_a_column_or_a_file_can_be_left_out_and_a_misspelt_one_is_refused(file, tmp_path):
    assert advised(file('a,b\n0.9,0.4\n0.8,0.3\n0.7,0.5\n0.6,"0.'))[0].reliability.tolist() == TABLE
    assert load_trace(file("a,b\n0.9,7"), skip=["b"]).names == ("a",)
    with pytest.raises(InputError, match="skip has 'c'"):
        load_trace(file("a\n0.9"), skip=["c"])
    file("Measured in May.", "notes.txt")
    assert advised(tmp_path)[0].names == ("log",)


@pytest.mark.parametrize(
    "header", ["droprate", "ul_per", "failrate", "pkterr", "dlbler", "miss_rate", "outage"]
)
def test_losses_are_known_by_headers_that_are_run_together(file, header):
    assert load_trace(file(f"time,link,{header}\n0,a,0\n0,b,1")).reliability.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,node,sent,nacks\n0,a,4,1\n0,b,4,2", {}),
        ("time,node,sent,n_acks\n0,a,4,3\n0,b,4,2", {}),
        ("time,lossrate_a,lossrate_b\n0,0.25,0.5", {}),
        ("time,per_a,b_per\n0,0.25,0.5", {}),
        ("time,link,lossPercent\n0,a,25\n0,b,50", {}),
        ('{"loss": {"a": [0.25], "b": [0.5]}}', {}),
        ('{"packet_loss_percent": {"a": [25], "b": [50]}}', {}),
        ("link,loss_t0\na,0.25\nb,0.5", {"transpose": True}),
        ("link,channel,t0,mean\na,1,0.75,0.75\nb,1,0.5,0.5", {"transpose": True}),
        ("time,a,b,Average\n0,0.75,0.5,0.625", {}),
    ],
)
def test_what_headers_and_keys_say_is_heeded(file, content, options):
    assert load_trace(file(content), **options).reliability.tolist() == [[0.75, 0.5]]


@pytest.mark.parametrize(
    ("content", "options", "doubt"),
    [
        ("Packet loss rate\ntime,a,b\n0,0.1,0.2", {}, "read as deliveries"),
        ("time,a,b\n0,1,0\n1,0,1\n,0.5,0.5", {}, "has no time"),
        ("link,2026-05-05,2026-05-04\na,1,0\nb,0,1", {"transpose": True}, "time jumps"),
        (
            "time,link,pdr\n0,a,1\n1.01,a,1\n2,a,1\n2.2,a,1\n90,a,1\n500,b,1",
            {"align": "start", "missing": "zero"},
            "pause",
        ),
    ],
)
def test_a_reading_that_may_be_wrong_is_warned_of(file, content, options, doubt):
    with pytest.warns(InputWarning, match=doubt):
        load_trace(file(content), **options)


def test_so_is_a_worksheet_that_is_named_for_losses(tmp_path):
    pd.DataFrame(TABLE, columns=["a", "b"]).to_excel(tmp_path / "log.xlsx", sheet_name="Loss", index=False)
    with pytest.warns(InputWarning, match="under 'Loss'"):
        load_trace(tmp_path / "log.xlsx")


def test_one_bad_cell_does_not_take_a_time_from_a_transposed_table(file):
    with pytest.raises(InputError, match=r"O\.5"):
        load_trace(file("link,t0,t1,t2\na,0.9,O.5,0.9\nb,1,0,1"), transpose=True)


@pytest.mark.parametrize(
    "stamps",
    [
        ["Feb 28 22:00:00", "Feb 28 23:00:00", "Mar  1 00:00:00"],
        ["Feb 28 12:00:00", "Feb 29 12:00:00", "Mar  1 12:00:00"],
        ["202605041058", "202605041059", "202605041100"],
        ["22:00:00", "23:00:00", "1 day, 0:00:00"],
        ["0 days 00:00:58", "0 days 00:00:59", "0 days 00:01:00"],
        [
            f"Sun Oct 25 2026 02:{m}:00 GMT+0{h}00 (Central European Time)"
            for m, h in [("00", 2), (30, 2), ("00", 1)]
        ],
        [f"2026-10-25 02:{rest}" for rest in ["00:00 +0200 CEST", "30:00 +0200 CEST", "00:00 +0100 CET"]],
    ],
)
def test_evenly_spaced_stamps_leave_no_gaps(file, stamps):
    rows = [f'"{stamp}",a,{row[0]}' for stamp, row in zip(stamps, TABLE, strict=True)]
    assert load_trace(file("\n".join(["time,link,pdr", *rows]))).reliability.tolist() == [[0.9], [0.8], [0.7]]


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [("23:59:59Z", "00:00:00Z", "midnight"), ("Dec 31 23:00:00", "Jan  1 00:00:00", "New Year")],
)
def test_stamps_that_wrap_are_refused(file, before, after, cause):
    with pytest.raises(InputError, match=cause):
        load_trace(file(f"time,link,pdr\n{before},a,1\n{after},a,1"), missing="zero")


def test_a_year_of_two_digits_may_come_first(file):
    path = file("time,link,pdr\n26/05/04 22:00,a,1\n26/05/04 23:00,a,0\n26/05/05 00:00,a,1")
    assert advised(path, missing="zero")[0].reliability.tolist() == [[1], [0], [1]]


def test_links_that_share_a_long_gap_were_measured_at_the_same_times(file):
    assert len(load_trace(file("time,a,b\n08:00,1,1\n09:00,1,1\n14:00,1,1"), missing="zero").reliability) == 7


def test_no_signal_is_a_gap_when_it_has_been_rounded(file):
    trace = load_trace(file("time,a\n0,10\n1,2.15E+09"), curve=[(0, 0), (10, 1)], missing="zero")
    assert trace.reliability.tolist() == [[1], [0]]


def test_advice_gives_the_choices_of_a_later_step_too(file):
    path = file("time,link,pdr\n0,a,1\n1,a,1\n2,a,1\n50,b,1\n51,b,0.5")
    assert [t.reliability[:, 1].tolist() for t in advised(path)] == [[1, 0.5, 0.5], [1, 0.5, 0], [1, 0.5]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"interval": 1e-9}])
def test_times_so_far_apart_that_they_overflow_are_refused_without_numpy_warnings(file, options):
    with pytest.raises(InputError):
        load_trace(file("time,link,pdr\n-1e308,a,1\n0,a,1\n1e-9,a,1\n1e308,a,1"), **options)

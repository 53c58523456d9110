"""One table of measurements, written out in each layout that logs come in."""

import datetime
import gzip
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from wtgym import InputError, InputWarning, load_trace
from wtgym.files import text as text_module
from wtgym.files.logs import sources

LINKS = ["node 2", "node 10", "Tür"]
GOT = np.array([[9, 0, 10], [5, 2, 10], [10, 0, 7], [3, 1, 8], [0, 6, 10]])
TABLE = (GOT / 10).tolist()
CELLS = [(row, link, int(GOT[row, n])) for row in range(len(GOT)) for n, link in enumerate(LINKS)]
PACKETS = [(10 * row + k, link, k < got) for row, link, got in CELLS for k in range(10)]


def at(row, form="%Y-%m-%dT%H:%M:%S"):
    return (datetime.datetime(2026, 3, 13, 23, 59, 58) + datetime.timedelta(seconds=row)).strftime(form)


LONG = {
    "ratios": ("time,station,pdr", [(at(r), link, got / 10) for r, link, got in CELLS], {}),
    "percent": ("Link,Loss (%),t", [(link, 100 - 10 * got, r / 50) for r, link, got in CELLS], {}),
    "signs": (
        "Timestamp,Node ID,PRR",
        [(at(r, "%d/%m/%Y %H:%M:%S"), link, f"{got}0%") for r, link, got in CELLS],
        {},
    ),
    "date": (
        "date,time,dst,p",
        [(at(r, "%m/%d/%Y"), at(r, "%I:%M:%S %p"), link, got / 10) for r, link, got in CELLS],
        {},
    ),
    "digits": ("time,dst,p", [(int(at(r, "%Y%m%d%H%M%S")), link, got / 10) for r, link, got in CELLS], {}),
    "zone": ("time,dst,p", [(at(r) + "+01:00", link, got / 10) for r, link, got in CELLS], {}),
    "counts": ("period,receiver,tx,rx,rssi", [(r, link, 20, 2 * got, -70) for r, link, got in CELLS], {}),
    "lost": ("period,mac,received,lost", [(r, link, got, 10 - got) for r, link, got in CELLS], {}),
    "out of": ("time,client,packets_received", CELLS, {"sent": 10}),
    "senders": (
        "time,src,dst,pdr",
        [(r, s, link, got / 10 / s) for r, link, got in CELLS for s in (1, 2)],
        {"sender": 1},
    ),
    "flags": ("seq,node,success", PACKETS, {"window": 10}),
    "timed flags": (
        "time,node,ok",
        [(k / 100 + len(link) / 2000, link, int(ok)) for k, link, ok in PACKETS],
        {"interval": 0.1},
    ),
    "arrivals": (
        "node,seq_no,rssi",
        [(link, k, -80) for k, link, ok in PACKETS if ok],
        {"window": 10, "sent": (0, 50)},
    ),
    "own names": (
        "when,radio,quality",
        [(r, link, got / 10) for r, link, got in CELLS],
        {"columns": {"time": 1, "link": "radio", "ratio": "Quality"}},
    ),
    "absent": ("time,link,pdr", [(r, link, got / 10) for r, link, got in CELLS if got], {"missing": "zero"}),
}


def pasted(error, **names):
    """What the last line of a refusal gives."""
    return eval(str(error).rpartition("\n")[2], {"wtgym": wtgym, "help": lambda _: None, **names})


def lines(header, rows, delimiter=",", cell=str):
    return [delimiter.join(map(cell, row)) for row in [header.split(","), *rows]]


def decimal_comma(cell):
    return str(cell).replace(".", ",") if isinstance(cell, float) else str(cell)


SAVED = {
    "plain": lambda h, r: "\n".join(lines(h, r)).encode(),
    "gzip": lambda h, r: gzip.compress("\n".join(lines(h, r)).encode()),
    "excel": lambda h, r: "\r\n".join(["Site survey;;", *lines(h, r, ";", decimal_comma), ";;", ""]).encode(
        "utf-8-sig"
    ),
    "unicode text": lambda h, r: "\r\n".join(lines(h, r, "\t")).encode("utf-16"),
    "quoted": lambda h, r: "\r".join(lines(h, r, ", ", lambda cell: f'"{cell}"')).encode(),
    "joined": lambda h, r: "\n".join([*lines(h, r[:4]), "", "# after lunch", *lines(h, r[4:])]).encode(),
    "records": lambda h, r: json.dumps([dict(zip(h.split(","), row, strict=True)) for row in r]).encode(),
}


@pytest.fixture
def log(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trace(tmp_path / "log", **options)

    return read


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LONG)
def test_every_layout_in_any_row_order_and_however_saved_gives_the_table(log, layout, saved):
    header, rows, options = LONG[layout]
    shuffled = [rows[k] for k in np.random.default_rng(0).permutation(len(rows))]
    for some in (rows, shuffled):
        trace = log(SAVED[saved](header, some), **options)
        assert (trace.reliability.tolist(), list(trace.names)) == (TABLE, LINKS)


@pytest.mark.parametrize("layout", LONG)
def test_a_dataframe_gives_the_table(layout):
    header, rows, options = LONG[layout]
    frame = pd.DataFrame(rows, columns=header.split(","))
    assert load_trace(frame, **options).reliability.tolist() == TABLE


def test_a_dataframe_may_be_wide_or_indexed_by_time():
    times = pd.date_range("2026-03-02", periods=5, freq="20ms", tz="Europe/Paris")
    wide = pd.DataFrame(TABLE, times, LINKS)
    long = wide.rename_axis(index="time", columns="link").stack().rename("pdr").to_frame()
    for frame in (wide, wide.astype(np.float32), long, long.reset_index().astype({"link": "category"})):
        assert (load_trace(frame).reliability.tolist(), list(load_trace(frame).names)) == (TABLE, LINKS)


@pytest.mark.slow
@pytest.mark.parametrize("saved", SAVED)
def test_a_log_of_many_pieces_reads_as_one(log, saved, monkeypatch):
    monkeypatch.setattr(text_module._chunks, "__defaults__", (True, 997))
    table = np.random.default_rng(0).random((300, 3))
    rows = [(at(r), link, float(table[r, n])) for r in range(300) for n, link in enumerate(LINKS)]
    assert (log(SAVED[saved]("time,link,pdr", rows)).reliability == table).all()
    with pytest.raises(InputError, match=r"line 902: .* is 7"):
        log(SAVED["plain"]("time,link,pdr", [*rows, (at(300), "Tür", 7)]))


BY_LINK = dict(zip(LINKS, np.transpose(TABLE).tolist(), strict=True))
FLAGS = {name: [ok for _, link, ok in PACKETS if link == name] for name in LINKS}
ARRIVED = {name: np.flatnonzero(flags).tolist() for name, flags in FLAGS.items()}


@pytest.mark.parametrize(
    ("document", "options"),
    [
        (BY_LINK, {}),
        ({"site": "lab", "links": BY_LINK}, {}),
        ({"1": BY_LINK, "2": {"x": [0.5]}}, {"sender": 1}),
        ({f"ap->{link}": values for link, values in BY_LINK.items()} | {"x->y": [1]}, {"sender": "ap"}),
        (FLAGS, {"window": 10}),
        (ARRIVED, {"window": 10, "sent": range(50)}),
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_json_of_lists_by_link_gives_the_table(log, document, options, indent):
    trace = log(json.dumps(document, indent=indent), **options)
    assert (trace.reliability.tolist(), list(trace.names)) == (TABLE, LINKS)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (lambda link: map(str, BY_LINK[link]), {}),
        (lambda link: lines("time,pdr", [(at(r), p) for r, p in enumerate(BY_LINK[link])][::-1]), {}),
        (lambda link: lines("sent,received", [(10, got) for _, name, got in CELLS if name == link]), {}),
        (lambda link: map(str, ARRIVED[link]), {"sent": "0:50", "window": 10}),
        (
            lambda link: (f"{k}  17" for k in ARRIVED[link]),
            {"sent": "0:50", "window": 10, "columns": {"sequence": 1}},
        ),
    ],
)
def test_a_folder_with_a_file_for_each_link_gives_the_table(tmp_path, content, options):
    for link in LINKS:
        (tmp_path / f"{link}.txt").write_text("\n".join(content(link)))
    (tmp_path / "README.txt").write_text("Measured in May.")
    trace = load_trace(tmp_path, **options)
    assert (trace.reliability.tolist(), list(trace.names)) == (TABLE, LINKS)
    (tmp_path / "zero.txt").touch()
    if "sent" not in options:
        with pytest.raises(InputError, match="link 'zero' has nothing"):
            load_trace(tmp_path, **options)
    assert not load_trace(tmp_path, missing="zero", **options).reliability[:, 3].any()


def k7(table, channels=(11, 12, 13)):
    about = {"tx_length": 100, "interframe_duration": 100, "channels": channels}
    rows = [
        (at(600 * r + 20 * sender + 3 * n) + ".0", sender, n, channels[r % len(channels)], -70.5, p, 100)
        for (r, n), p in np.ndenumerate(table)
        for sender in (7, 8)
        if p
    ]
    shuffled = [rows[k] for k in np.random.default_rng(0).permutation(len(rows))]
    return "\n".join([json.dumps(about), *lines("datetime,src,dst,channel,mean_rssi,pdr,tx_count", shuffled)])


@pytest.mark.parametrize("channels", [(11, 12, 13), (26,)])
def test_a_burst_of_a_k7_file_is_a_row_and_an_absent_receiver_is_zero(log, channels):
    assert log(gzip.compress(k7(TABLE, channels).encode()), sender=7).reliability.tolist() == TABLE
    with pytest.raises(InputError, match=r"(?s)senders: 7, 8 .*sender='7'"):
        log(k7(TABLE, channels))


def test_a_burst_that_nobody_heard_keeps_its_place_in_the_cycle(log):
    table = [*TABLE[:3], [0, 0, 0], *TABLE[3:]]
    assert log(k7(table), sender=8).reliability.tolist() == table


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,link,pdr\n0,a,1\n0,b,1\n1,a,1", {}, "link 'b' has nothing in row 1.*missing="),
        ("time,link,pdr\n0,a,1\n1,a,1\n2,a,1\n5,a,1", {}, "nothing in row 3.*gaps are 2 of 6"),
        ("time,link,pdr\n0,a,1\n1,a,1\n1,b,1", {"missing": "previous"}, "no previous value"),
        ("time,link,pdr\n0,Desk,1\n1,desk,1\n2,desk,1", {}, r"read as two links(?!.*'previous'\))"),
        ("time,link,pdr\n0,a,1\n0,a,0.5", {}, "line 3: link 'a' has a second row"),
        (
            "time,link,pdr\n0,a,1\n0.5,b,1\n1,a,1\n1.5,b,1",
            {"missing": "zero"},
            "not measured at the same.*interval=",
        ),
        ("time,link,pdr\n0,a,1\n1,a,1\n1.1,a,1\n2,a,1", {}, "not evenly spaced.*interval="),
        ("time,link,pdr\n0,a,1\n1,a,1\n2,a,1\n1e12,a,1", {"missing": "zero"}, "limit is"),
        ("time,src,dst,pdr\n0,1,a,1\n0,2,b,1", {}, "2 in all.*sender="),
        ("time,src,dst,pdr\n0,1,a,1", {"sender": 3}, "no sender '3'. Its senders: 1"),
        ("time,dst,pdr\n0,a,1", {"sender": 3}, "senders: none"),
        ('{"1->2": [1], "3->2": [1]}', {}, "2 in all"),
        ('{"a": [1, 1], "b": [1]}', {}, "'b' has nothing in row 1.*missing="),
        ("time,link,received\n0,a,7", {}, "line 2: .* is 7.*sent="),
        ("time,link,sent,received\n0,a,5,7", {}, "is 7, but only 5 were sent"),
        ("time,link,sent,received\n0,a,0,0", {}, "missing="),
        ("time,link,sent,received\n0,a,5,4", {"sent": 5}, "no effect"),
        (
            "t,link,sent,received\n" + "\n".join(f"{k},a,{10 * k},{7 * k}" for k in range(1, 7)),
            {},
            "totals since",
        ),
        ("link,seq\na,1\na,3\na,4", {}, "which were sent.*sent="),
        ("seq,link,ok\n0,a,1\n1,a,1\n1,a,0", {}, "line 4: link 'a' has number 1 again"),
        ("link,seq\n" + "".join(f"a,{k % 16}\n" for k in range(40)), {"sent": (0, 16)}, "wrap or restart"),
        ("link,seq\na,1\na,3\na,9", {"sent": (0, 5)}, "numbered 1 to 9"),
        ("time,link,pdr (%)\n0,a,0.9", {}, "look like fractions"),
        ("time,link,pdr\n01/02/2026,a,1\n01/03/2026,a,1", {}, "day or the month"),
        ("time,node,station,pdr\n0,a,b,1", {}, "both 'node' and 'station'.*columns="),
        (
            "time,radio,quality\n0,a,0.9\n0,b,0.4\n1,a,0.8\n1,b,0.2",
            {},
            "'radio' seems to name a link.*columns=",
        ),
        ("time,radio,quality\n0,0,0.9\n0,1,0.4\n1,0,0.8\n1,1,0.2", {}, "'radio' seems to name a link"),
        ("desk,0.9\ndoor,0.4\ndesk,0.8\ndoor,0.2", {}, "seems to name a link"),
        ("time,radio,quality\n0,a,0.9\n1,b,0.4\n2,a,0.8\n3,b,0.2", {}, "'radio' seems to name a link"),
        ("time,id,pdr\n0,1,0.9\n1,2,0.4\n2,1,0.8\n3,2,0.2", {}, "'id' seems to name a link"),
        ("link,t0,t1\na,0.9,0.8\nb,0.1,0.2", {}, "transposed.*transpose=True"),
        ("slot,link,pdr\n1,a,0.8\n0,a,0.9\n0,b,0.4\n1,b,0.2", {}, "'slot' seems to say when.*columns="),
        ("utc,link,pdr\n2026-01-01T00:01,a,0.8\n2026-01-01T00:00,a,0.9", {}, "'utc' seems to say when"),
        *(
            (f"time,{ends},pdr\n0,1,a,0.9\n0,2,b,0.4", {}, "2 in all")
            for ends in ("tx,dst", "tx_id,dst", "gateway,node", "src_mac,dst", "src_node,dst_node")
        ),
        ("time,link,pdr\n0,a,90%", {"sent": 100}, "is a share"),
        (
            "t,link,sent,received\n" + "\n".join(f"{k},a,{k % 30 * 10},{k % 30 * 7}" for k in range(50)),
            {"interval": 2},
            "totals since",
        ),
        ("time,link,pdr\n23:59:59,a,1\n00:00:00,a,1", {"missing": "zero"}, "midnight.*dates"),
        ("day,time,link,pdr\n1,0,a,1\n1,12,a,1\n2,0,a,0", {"interval": 12}, "another date"),
        ("seq,node,ok\n0,a,1\n1,b,1\n2,a,1\n3,b,1", {"missing": "zero"}, "no two links have a number"),
        ("seq,a,b\n0,1,0\n1,1,1\n2,0,1", {"sent": (0, 3)}, "no effect"),
        ("time,link,pdr\n0,a,1\n1,a,0,4", {}, "line 3: there is a number in column 4"),
        ("time,link,pdr\n0,a,1\n0,NA,1", {}, "line 3: column 'link' names no link.*skip="),
        ("time,a\n0,0.5\nAverage,0.5\nSpread,0", {}, "line 3: 'Average' looks like a summary"),
        ("time,a,b\n0,#DIV/0!,0.5\n1,#DIV/0!,0.4", {}, "column 'a' is '#DIV/0!'"),
        ("period,a\n0,0.5\n5,0.4\n,0.3", {}, "period 5 follows period 0"),
        ('{"a": [0.5], "b": [[0, 0.4]]}', {}, "a list of numbers for each link"),
        ('{"desk": [{"time": 0, "pdr": 0.9}], "door": []}', {}, "a list of numbers for each link"),
        (",10:00,10:01\nn1,0.9,0.8\nn2,0.5,0.4", {}, "transposed.*transpose=True"),
        ("who,2026-03-02,2026-03-03\ndesk,0.9,0.8\ndoor,0.5,0.4", {}, "transposed.*transpose=True"),
        ("a\n0.5\n0.5", {"rows": (0, 3)}, "rows is 0:3.*0:2"),
        ("a\n0.5\n0.5", {"interval": 1}, "no times"),
        ("a\n0.5\n0.5", {"hold": 0}, "hold is 0"),
        ("a\n0.5\n0.5", {"hold": 10**8}, "limit is"),
        ("a\n0.5\n0.5", {"missing": "zeros"}, "Did you mean 'zero'"),
    ],
)
def test_nothing_is_guessed_and_the_message_says_what_settles_it(log, text, options, message):
    with pytest.raises(InputError, match=f"(?s){message}") as refusal:
        log(text, **options)
    with warnings.catch_warnings(action="ignore"):
        assert isinstance(pasted(refusal.value), wtgym.Trace | None)


@pytest.mark.parametrize("text", ["period,a\n3,0.1\n0,0.5\n1,\n", "t,node,p\n0,a,0.5\n1,a,NaN\n3,a,0.1"])
@pytest.mark.parametrize(("missing", "filled"), [("zero", 0), ("previous", 0.5)])
def test_gaps_are_filled_as_asked(log, text, missing, filled):
    assert log(text, missing=missing).reliability.ravel().tolist() == [0.5, filled, filled, 0.1]


@pytest.mark.parametrize(
    ("text", "options", "table"),
    [
        ("time,link,sent,success (%)\n0,a,200,90", {}, [[0.9]]),
        ("time,link,sent,lost_pct\n0,a,200,10", {}, [[0.9]]),
        ("time,loss\n0,0.1\n1,0.2", {}, [[0.9], [0.8]]),
        ("time,pdr,rssi\n0,0.9,-70\n1,0.8,-71", {}, [[0.9], [0.8]]),
        ("date,time,a\n2026-03-02,23:00,0.1\n2026-03-03,00:00,", {"missing": "zero"}, [[0.1], [0]]),
        ("date,a\n2026-03-02,1\n2026-03-03,1\n2026-03-05,1", {"missing": "zero"}, [[1], [1], [0], [1]]),
        ("seq,a,b\n0,1,0\n1,1,1\n2,0,1", {}, [[1, 0], [1, 1], [0, 1]]),
        ("seq,a,b\n0,1,0\n1,1,1\n2,0,1", {"names": ["b"]}, [[0], [1], [1]]),
        ("when,a,b\n0,1,0\n1,1,1", {"columns": {"time": "when"}}, [[1, 0], [1, 1]]),
        ("a,b\nTRUE,FALSE\nTRUE,TRUE", {}, [[1, 0], [1, 1]]),
        ('"a" "b"\n"1" 0.5 0.4\n"2" 0.3 0.2', {}, [[0.5, 0.4], [0.3, 0.2]]),
        ('"time"\t"link"\t"pdr"\n"1"\t0\t"a"\t0.4\n"2"\t1\t"a"\t0.2', {}, [[0.4], [0.2]]),
        ("Unnamed: 0,a\n0,0.5\n1,0.4", {}, [[0.5], [0.4]]),
        ("period,a\n0.02,0.5\n0.04,0.4", {}, [[0.5], [0.4]]),
        ("period,sensor,ap\n0,1,1\n1,0,1", {}, [[1, 1], [0, 1]]),
        ("# date, source\ntime,1,2\n0,0.5,0.4", {}, [[0.5, 0.4]]),
        ("time,Per\n0,0.9", {}, [[0.9]]),
        ("Source,Sensor\na,b\n0.5,0.4", {}, [[0.5, 0.4]]),
        ('{"1": {"a": [0.5], "b": [0.4]}}', {"sender": 1}, [[0.5, 0.4]]),
    ],
)
def test_headers_decide_what_the_numbers_mean(log, text, options, table):
    assert log(text, **options).reliability.tolist() == table


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,a (loss),b\n0,0.1,0", {}, "read as losses"),
        ("time,link,pdr\n0,a,0.9\n1,a,1", {"sent": 100}, "looks like a fraction"),
        ("seq,node,status\n0,a,ok\n1,a,lost", {"sent": (0, 2)}, "'received': 'status'"),
        ("time,a,b\n0,TRUE,0.5\n1,FALSE,0.4", {}, "'a' is left out"),
        ('a\n0.5\n""\n0.4', {}, "blank rows are left out"),
        ("time,link,pdr\n0,desk,1\n1,DESK,1\n1,desk,1", {"missing": "zero"}, "read as two links"),
        ("time,pdr\n0,0.9\n0,0.4\n1,0.8\n1,0.3", {}, "times repeat"),
        ("time,1->2,3->2\n0,0.5,0.4", {}, "sender='1'"),
        (",0,1,2\ndesk,0.9,0.8,0.7\ndoor,0.5,0.4,0.3", {}, "may be transposed.*transpose=True"),
        (",t0,t1,t2\nn1,0.9,0.8,0.7\nn2,0.5,0.4,0.3", {}, "may be transposed.*transpose=True"),
        ("time,by,radio,pdr\n0,A,x,0.9\n1,B,x,0.1", {"columns": {"link": "radio"}}, "'sender': 'by'"),
        ("time,by,node,pdr\n0,1,2,1\n0,2,1,1\n1,3,2,0\n1,3,1,0", {}, "'sender': 'by'"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(log, text, options, message):
    with pytest.warns(InputWarning, match=message):
        log(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "```csv\ntime,link,pdr\n0,a,0.9\n0,\u00e9,0.8\n1,a,0.5\n1,e\u0301,0.4\n```",
        ",desk,door\nmon,0.9,0.8\ntue,0.5,0.4",
        ",n1,n2\n09:00,0.9,0.8\n09:01,0.5,0.4",
        "00:1a:2b:3c,00:11:22:33\n0.9,0.8\n0.5,0.4",
        "time,room,link,pdr\n0,hall,a,0.9\n0,lab,b,0.8\n1,hall,a,0.5\n1,lab,b,0.4",
        "time,notes,link,pdr\n0,dry,a,0.9\n0,dry,b,0.8\n1,wet,a,0.5\n1,wet,b,0.4",
        '{"errors": [], "rows": [{"t": 0, "link": "a", "p": 0.9}, {"t": 0, "link": "b", "p": 0.8}, '
        '{"t": 1, "link": "a", "p": 0.5}, {"t": 1, "link": "b", "p": 0.4}]}',
    ],
)
@pytest.mark.filterwarnings("error::wtgym.InputWarning")
def test_labels_that_leave_no_doubt_get_no_warning(log, text):
    assert log(text).reliability.tolist() == [[0.9, 0.8], [0.5, 0.4]]


def test_a_transposed_dataframe_is_pointed_out():
    with pytest.warns(InputWarning, match="may be transposed.*transpose=True"):
        load_trace(pd.DataFrame(TABLE, columns=LINKS).T)
    with pytest.raises(InputError, match="transposed"):
        load_trace(pd.DataFrame(TABLE, pd.date_range("2026-03-02", periods=len(TABLE)), LINKS).T)


def test_a_dataframe_loses_no_link_in_its_flags_or_its_index():
    frame = pd.DataFrame({"a": pd.array([True, None], "boolean"), "b": [0.5, 0.4]})
    assert load_trace(frame, missing="zero").reliability.tolist() == [[1, 0.5], [0, 0.4]]
    with pytest.raises(InputError, match="name the levels"):
        load_trace(pd.DataFrame(TABLE, columns=LINKS).stack().to_frame("pdr"))


@pytest.mark.parametrize(
    ("a", "b", "options"),
    [
        ("seq,rssi\n0,-70\n1,-70", "seq,rssi\n1,-90", {"sent": (0, 2)}),
        ("0,17\n1,18", "1,3", {"sent": (0, 2), "columns": {"sequence": 1}}),
        ("ok\nTrue\nTrue", "ok\nFalse\nTrue", {}),
        ("time,node,pdr\n0,7,1\n1,7,1", "time,node,pdr\n0,8,0\n1,8,1", {}),
    ],
)
def test_each_file_of_a_folder_is_one_link(tmp_path, a, b, options):
    (tmp_path / "a.csv").write_text(a)
    (tmp_path / "b.csv").write_text(b)
    assert load_trace(tmp_path, **options).reliability.tolist() == [[1, 0], [1, 1]]
    if "columns" not in options:
        (tmp_path / "notes.txt").write_text("Measured in May.")
        with pytest.raises(InputError, match=r"notes\.txt: it has no rows"):
            load_trace(tmp_path, **options)


def test_rows_split_a_log_before_it_is_held_and_keep_its_links(log):
    text = SAVED["plain"](*LONG["absent"][:2])
    first, second = (log(text, missing="zero", hold=3, rows=rows) for rows in ((0, 1), "1:"))
    assert (np.vstack([first.reliability, second.reliability]) == np.repeat(TABLE, 3, axis=0)).all()


def test_a_jump_in_a_wide_tables_times_is_pointed_out(log):
    with pytest.warns(InputWarning, match="line 5: the time jumps"):
        assert len(log("time,a\n0,1\n1,1\n2,1\n9,1").reliability) == 4


def test_clients_of_a_wide_table_may_have_the_names_of_roles(log):
    assert log("sensor,p,source\n0.5,1,0.25\n1,0,1").reliability.tolist() == [[0.5, 1, 0.25], [1, 0, 1]]


def test_the_size_limit_counts_unpacked_bytes_and_a_cut_file_is_refused(log, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB when unpacked"):
        log(gzip.compress(b"0.5\n" * 2**19))
    with pytest.raises(InputError, match="cut short"):
        log(gzip.compress(b"0.5\n" * 2**10)[:-9])


def test_named_columns_meet_named_clients_on_every_route(log):
    trace, frame = log("Far,spare,near (%)\n0.1,0,90", loop=True), pd.DataFrame({"far": [0.1], "near": [0.9]})
    for source in (trace, wtgym.Trace(frame, loop=True)):
        scenario = wtgym.Scenario([1, 1], 1, client_names=["near", "far"], conditions=source)
        assert scenario.conditions[0].reliability.tolist() == [[0.9, 0.1]]
        assert scenario.replace(client_names=["far", "near"]).conditions[0].reliability.tolist() == [
            [0.1, 0.9]
        ]
    with pytest.raises(InputError, match=re.escape("no one column called 'x'")):
        scenario.replace(client_names=["far", "x"])
    with pytest.warns(InputWarning, match="taken in order"):
        assert scenario.replace(client_names=["x", "y"]).conditions == scenario.conditions


CELL = st.sampled_from(
    ["0", "1", "0.5", "7", "", "a", "b", "true", "-1", "1e400", "09:00", "2026-03-02", '"', "#"]
)
ROLE = st.sampled_from(
    ["time", "date", "period", "link", "src", "pdr", "sent", "received", "lost", "seq", "x"]
)


@pytest.mark.slow
@given(
    header=st.lists(ROLE, min_size=1, max_size=4),
    rows=st.lists(st.lists(CELL, min_size=1, max_size=4), max_size=5),
    saved=st.sampled_from(["plain", "frame"]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "missing": st.sampled_from(["zero", "previous"]),
            "sent": st.sampled_from([7, (0, 9)]),
            "interval": st.just(1),
            "sender": st.just("a"),
            "columns": st.sampled_from([{"link": 1}, {"ratio": 2}, {"time": 1}]),
        },
    ),
)
@settings(max_examples=800)
@pytest.mark.filterwarnings("ignore::wtgym.InputWarning")
def test_any_log_is_read_or_refused_with_a_call_that_works(tmp_path_factory, header, rows, saved, options):
    source = tmp_path_factory.getbasetemp() / "any.csv"
    source.write_bytes(SAVED["plain"](",".join(header), rows))
    if saved == "frame":
        source = pd.DataFrame([(row * 4)[: len(header)] for row in rows], columns=header)
    try:
        trace = load_trace(source, **options)
    except InputError as error:
        trace = pasted(error, frame=source)
    assert trace is None or 0 <= trace.reliability.min() <= 1


def test_advice_drops_only_the_option_that_the_error_is_about():
    with pytest.raises(InputError, match=r"only 5 rows\.\nTo go without window:\n.*rows='1:3'"):
        load_trace(pd.DataFrame(TABLE, columns=LINKS), window=99, rows=(1, 3))

"""Scoring beside the settings of the process and the system."""

import errno
import os
import subprocess
import sys
import types
from concurrent.futures import process

import pytest
import threadpoolctl

import wtgym
from systems import WINDOWS, shell_words
from wtgym._shell import command_line
from wtgym.evaluation.provenance import provenance
from wtgym.files import storing


def python(code, **settings):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, text=True
    )


@pytest.mark.slow
def test_every_blas_has_one_thread_in_a_chunk_and_is_left_as_it_was_by_threads_that_overlap():
    code = """
import threading, threadpoolctl
from wtgym.evaluation.blas import one_blas_thread
threads = lambda: {i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"}
before, entered, left = threads(), threading.Event(), threading.Event()
def second():
    with one_blas_thread():
        entered.set(), left.wait(), print(*threads())
with one_blas_thread():
    import scipy.linalg
    print(*threads())
    (thread := threading.Thread(target=second)).start(), entered.wait()
left.set(), thread.join()
print(threads() == before)
"""
    if not any(pool["user_api"] == "blas" for pool in threadpoolctl.threadpool_info()):
        pytest.skip("this BLAS, like Apple's Accelerate, has no limit on threads that can be set")
    assert python(code, OPENBLAS_NUM_THREADS="2", OMP_NUM_THREADS="2").stdout.split() == ["1", "1", "True"]


@pytest.mark.slow
def test_disabled_jit_is_named_and_blamed_on_no_agent():
    done = python("from wtgym.cli import main; exit(main(['compare']))", NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stderr.startswith("error: "), "NUMBA_DISABLE_JIT" in done.stderr) == (
        2,
        True,
        True,
    )


@pytest.mark.skipif(not hasattr(process, "_check_system_limits"), reason="mocks the standard library")
def test_more_workers_than_windows_allows_get_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(process, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(process, "_check_system_limits", lambda: None)
    status, _, error = cli("compare", "--agents", "rand", "--workers", 64)
    assert (status, "cannot start 64 workers" in error) == (2, True)


def test_a_command_that_is_shown_or_recorded_gives_the_shell_the_same_words(monkeypatch):
    words = ["wtgym", "R&D.csv", "loss(%)", "a|b>c", "x^2", "it's", "a;b", "", "two words", "Tür", 'a "b&c"']
    words += ["C:\\runs\\first", "C:\\my runs\\", 'a\\"b']
    assert shell_words(command_line(words)) == words
    monkeypatch.setattr(sys, "argv", words)
    assert shell_words(provenance()["command"]) == words


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--json"], []])
def test_a_reader_that_has_gone_ends_the_command_quietly(flags):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        command = [sys.executable, "-m", "wtgym", "solve", "--scenario", "tiny", *flags]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_file_is_replaced_though_it_is_being_read(tmp_path, monkeypatch):
    (path := tmp_path / "policy.npz").write_bytes(b"old")
    with path.open("rb") as reader:
        monkeypatch.setattr(storing, "time", types.SimpleNamespace(sleep=lambda seconds: reader.close()))
        storing.write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


@pytest.mark.skipif(not WINDOWS, reason="only on Windows does a reader lock a file")
def test_a_file_that_stays_open_is_kept_and_the_error_says_to_close_it(tmp_path):
    (path := tmp_path / "table.csv").write_bytes(b"old")
    with path.open("rb"), pytest.raises(PermissionError, match="has it open, close it") as caught:
        storing.write_atomically(path, b"new")
    assert (caught.value.errno, caught.value.filename) == (errno.EACCES, str(path))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_drives_colon_is_not_taken_for_that_of_a_module_and_its_class(tmp_path):
    with pytest.raises(wtgym.InputError, match="unknown agent"):
        wtgym.compare(str(tmp_path / "gone"))


@pytest.mark.slow
def test_a_trace_and_its_results_can_be_printed_to_a_pipe_in_windows_code_page(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,link,snr\n0,a,-5\n0,b,3\n1,a,10\n1,b,7")
    code = f"""
import wtgym
print(trace := wtgym.load_trace({str(log)!r}, columns={{"signal": "snr"}}, curve=[(-5, 0), (10, 1)]))
print(wtgym.compare("rand", wtgym.load_scenario(trace, slots=2), runs=2))
"""
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True)
    printed = done.stdout.decode("cp1252")
    assert ("-5 -> 0, 10 -> 1" in printed, "±" in printed, "\\u2" in printed) == (True, True, False)

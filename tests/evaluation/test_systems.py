"""Scoring beside the settings of the process and the system."""

import os
import subprocess
import sys
import types
from concurrent.futures import process

import pytest


def python(code, **settings):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, text=True
    )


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
    assert python(code, OPENBLAS_NUM_THREADS="2", OMP_NUM_THREADS="2").stdout.split() == ["1", "1", "True"]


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

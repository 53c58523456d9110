import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process and in an empty folder; returns (status, stdout, stderr)."""
    from wtgym.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def needs_ns3():
    """Skips without ns-3, unless CI has said that it must be there."""
    from wtgym import InputError
    from wtgym.ns3.build import program

    try:
        program()
    except InputError as error:
        if os.environ.get("WTGYM_NEEDS_NS3"):
            raise
        pytest.skip(str(error))


@pytest.fixture
def reports():
    """Asks for the reports that `out=` writes."""


@pytest.fixture(autouse=True)
def _no_unasked_reports(request, monkeypatch):
    """Drawing one takes seconds, and most tests of `out=` are about the stored runs. Commands keep theirs."""
    if not {"reports", "cli"} & set(request.fixturenames):
        monkeypatch.setattr("wtgym.report.page.write_report", lambda *_, **__: None)

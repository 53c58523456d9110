import importlib
import os
import pickle
import shutil
import subprocess
import sys
import tomllib

import pytest

import wtgym
from oracles import ROOT


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def loaded_after(code):
    return {name.partition(".")[0] for name in python(f"{code}\nimport sys; print(*sys.modules)")}


@pytest.mark.slow
def test_each_dependency_loads_only_when_it_is_used():
    assert not loaded_after("import wtgym") & {"numba", "scipy", "rich", "matplotlib"}
    make = "import gymnasium; gymnasium.make('wtgym:WTBid-v0', render_mode='rgb_array').reset()"
    assert not loaded_after(make) & {"matplotlib", "rich"}
    assert "torch" not in loaded_after("import wtgym; wtgym.compare(runs=2, horizon=2)")


@pytest.mark.parametrize("name", ["wtgym", "wtgym.theory", "wtgym.toolkit", "wtagents", "wtagents.learned"])
def test_every_public_name_exists_and_is_documented(name):
    module = importlib.import_module(name)
    docs = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    aliases = {
        "ActionMode",
        "ObservationMode",
        "ScenarioLike",
        "ObjectiveLike",
    }  # These cannot have a docstring.
    assert [
        n for n in module.__all__ if not (getattr(module, n).__doc__ or n in aliases) or n not in docs
    ] == []


def test_the_package_its_citation_and_its_changelog_have_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert wtgym.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_results_are_still_where_the_first_releases_pickles_look_for_them():
    for name in ("Comparison", "AgentResult"):
        assert pickle.loads(f"cwtgym.evaluation.results\n{name}\n.".encode()) is getattr(wtgym, name)


@pytest.mark.slow
def test_compiled_code_is_cached_between_processes():
    code = "import gymnasium; gymnasium.make('wtgym:WTBid-v0').reset()\nfrom wtgym.sim.kernel import play\n"
    python(code + "import wtgym.sim.starting; wtgym.sim.starting.finish_compiling()")
    assert python(code + "print(len(play.stats.cache_hits), len(play.stats.cache_misses))") == ["1", "0"]


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut index", "cut code", "zeroed code", "earlier code"])
def test_a_damaged_or_stale_cache_is_compiled_again(tmp_path, damage):
    def answer(number):
        (tmp_path / "mine.py").write_text(
            f"from wtgym._jit import jit\n@jit\ndef f():\n    return {number}\n"
        )
        code = "from mine import f; print(f(), len(f.stats.cache_hits))"
        settings = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
        return python(code, cwd=tmp_path, env=os.environ | settings)

    answer(1)
    [index], [code] = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    earlier = code.read_bytes()
    assert answer(2) == ["2", "0"]
    file = index if "index" in damage else code
    data = file.read_bytes()
    spoilt = {"cut": data[:40], "zeroed": data[:300] + bytes(400) + data[700:], "earlier": earlier}
    file.write_bytes(spoilt[damage.split()[0]])
    assert (answer(2), answer(2)) == (["2", "0"], ["2", "1"])


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # A file in each cache folder's place stops even root, whom permissions do not.
    shutil.copytree(ROOT / "wtgym", tmp_path / "wtgym", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home/none"))
    code = """
import os, numba.misc.appdirs, wtgym
numba.misc.appdirs._get_win_folder = lambda name: os.environ["HOME"]  # Windows is not asked by variables.
from wtgym.sim.kernel import play
print(os.path.samefile(wtgym.__file__, "wtgym/__init__.py"), play.stats.cache_path)
print(wtgym.compare("wt-bid", runs=2, horizon=5).optimum)
"""
    is_the_copy, cache, optimum = python(code, cwd=tmp_path, env=os.environ | nowhere)
    assert (is_the_copy, cache) == ("True", "None")
    assert float(optimum) == pytest.approx(-13.59307399)
    assert not list(tmp_path.rglob("*.nbi"))

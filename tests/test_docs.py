import importlib.util
import re
import runpy
import shutil
import sys

import pytest

import wtgym
from oracles import ROOT
from wtgym.evaluation import default_runs
from wtgym.studies.suites import V1, V2, V3

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs/recipes.md"  # test_recipes.py runs each on its own.
EXTRAS = {
    "wttrain": "torch",
    "stable_baselines3": "torch",
    "BiddingEnv": "pettingzoo",
    "torchrl": "torchrl",
    "minari": "minari",
}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def skip_without_extras(code):
    for word, module in EXTRAS.items():
        if word in code and importlib.util.find_spec(module) is None:
            pytest.skip(f"needs {module}")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != RECIPES], ids=lambda page: page.name
)
def test_a_pages_python_runs_from_top_to_bottom(page, reports, tmp_path, monkeypatch, capsys, request):
    code = "\n".join(blocks(page, "python"))
    if "ns3=True" in code:
        request.getfixturevalue("needs_ns3")
    skip_without_extras(code)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    exec(compile(code, str(page), "exec"), {"__name__": "page"})
    printed = capsys.readouterr().out
    assert printed
    assert "Failed" not in printed


@pytest.mark.parametrize(
    "text", [text for page in PAGES for text in blocks(page, "toml") if "[[clients]]" in text]
)
def test_the_docs_scenario_files_load(text, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "net.toml").write_text(text, encoding="utf-8")
    assert wtgym.load_scenario(tmp_path / "net.toml").clients >= 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_scripts_and_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for script in re.findall(r"\b(?:benchmarks|train|examples)/[\w/]+\.\w+", text):
        assert (ROOT / script).exists(), script
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    for name in re.findall(r"`(test_\w+)", text):
        assert f"def {name}" in tests


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("train/stock_ppo.py", ["8000"], "wt-bid"),
        ("train/set_policy.py", ["8000"], "wt-bid"),
        ("train/wrapped_ppo.py", ["2000"], "through FrameStackObservation"),
        ("train/recurrent_ppo.py", ["3200", "cold-start"], "recurrent-ppo"),
        ("train/plain_ppo.py", ["6144"], "plain-ppo"),
        ("train/torchrl_ppo.py", ["6144"], "torchrl-ppo"),
        ("examples/strategic_bidding.py", ["2"], "30 clients"),
    ],
)
def test_the_scripts_run(script, arguments, expected, tmp_path, monkeypatch, capsys):
    skip_without_extras((ROOT / script).read_text(encoding="utf-8"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / script), run_name="__main__")
    printed = capsys.readouterr().out
    assert expected in printed
    assert "Failed" not in printed


def test_the_manual_gives_the_default_runs_that_the_code_has():
    table = (ROOT / "docs/comparing.md").read_text(encoding="utf-8").partition("## How many runs")[2]
    stated = [int(text.replace(",", "")) for text in re.findall(r"\| ([\d,]+) \|", table)]
    defaults = [runs for name, runs in vars(default_runs).items() if name.isupper()]
    assert stated == [*defaults, V3.runs, V1.runs]
    quick = [int(text) for text in re.findall(r"(\d+) with `--quick`", table)]
    assert (quick, V2.runs, V2.quick_runs) == ([V3.quick_runs, V1.quick_runs], V1.runs, V1.quick_runs)

"""Each recipe of the manual, alone and as it is printed."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import wtgym
from oracles import ROOT
from wtgym.studies.suites import SUITES, V3, YARDSTICKS

SECTIONS = re.split(r"^## ", (ROOT / "docs/recipes.md").read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
RECIPES = {
    text.partition("\n")[0]: re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    for text in SECTIONS
}
FILE = re.compile(r"# (\S+\.\w+)\n")
"""A block that begins with a file's name is that file."""


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_has_at_most_15_lines_of_public_names(name):
    code = "".join(FILE.sub("", text) for _, text in RECIPES[name])
    assert 0 < len(code.splitlines()) <= 15
    assert set(re.findall(r"\bwtgym\.(\w+)", code)) <= set(wtgym.__all__)
    assert not re.search(r"\b(from|import) wt\w+\.", code)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_runs_and_its_agent_beats_the_naive_one(name, cli, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setitem(SUITES, "v3", replace(V3, shipped={YARDSTICKS["orderings"]: 1}, runs=V3.quick_runs))
    results, compare, printed = [], wtgym.compare, ""
    monkeypatch.setattr(wtgym, "compare", lambda *a, **k: results.append(compare(*a, **k)) or results[-1])
    for language, text in RECIPES[name]:
        if file := FILE.match(text):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            for line in text.splitlines():
                status, out, error = cli(*shlex.split(line)[1:])
                assert status == 0, out + error
                printed += out
        else:
            if "stable_baselines3" in text:
                pytest.importorskip("stable_baselines3")
            exec(compile(text, name, "exec"), {"__name__": "recipe"})
            printed += capsys.readouterr().out
    assert "regret" in printed and "Failed" not in printed
    for result in results:
        first, *others = result.values()
        assert "wt-bid" in result.agents or first.regret < max(other.regret for other in others)
    for promised in re.findall(r'(?:savefig|to_csv|Path)\("(\S+)"\)|out="(\S+)"', RECIPES[name][0][1]):
        assert Path(promised[0] or f"{promised[1]}/report.html").stat().st_size

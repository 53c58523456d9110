"""What `out=` writes, and how agents look in it."""

import matplotlib
import pytest
from matplotlib.colors import to_hex

import wtgym
from comparing import TINY, greedy
from wtgym.adapters.loaders import registered_agents
from wtgym.report import figures
from wtgym.toolkit import agent_styles

pytestmark = pytest.mark.usefixtures("reports")


def files_in(folder):
    kept = [*folder.glob("tables/*"), *folder.glob("figures/*"), folder / "report.html"]
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in kept}


@pytest.mark.slow
def test_python_writes_the_commands_report_whatever_its_matplotlib_settings(cli, tmp_path):
    flags = "--scenario tiny --agents rand --horizon 30 --runs 3 --vary slots=2,3 --out command"
    assert cli("compare", *flags.split())[0] == 0
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        wtgym.sweep(["rand"], [TINY], vary={"slots": [2, 3]}, runs=3, out="python")
        assert matplotlib.rcParams["font.size"] == 30
    written = files_in(tmp_path / "python")
    assert written == files_in(tmp_path / "command")
    assert {"figures/sweep.png", "figures/sweep.svg", "tables/sweep.tex", "tables/sweep.csv"} < written.keys()


@pytest.mark.slow
def test_a_figure_of_the_users_own_in_a_folder_without_a_report_is_kept(tmp_path):
    wtgym.compare("rand", TINY, runs=2, out=tmp_path)
    (tmp_path / "report.html").unlink()
    (tmp_path / "figures/regret.png").write_bytes(b"mine")
    with pytest.warns(wtgym.InputWarning, match=r"would replace .*regret\.png"):
        wtgym.compare("rand", TINY, runs=2, out=tmp_path)
    assert (tmp_path / "figures/regret.png").read_bytes() == b"mine"
    assert not (tmp_path / "report.html").exists()


def test_an_agent_has_one_colour_in_every_figure():
    results = wtgym.sweep(
        {"mine": greedy, "a": "rand", "gradient": "gradient"}, [TINY], vary={"slots": [2]}, runs=3
    )
    (comparison,) = results.values()
    styles, order = agent_styles(comparison), list(figures.ranked(comparison))
    expected = [to_hex(styles[name]["color"]) for name in order]

    def colours(lines):
        return [to_hex(line.get_color()) for line in lines]

    assert len(set(expected)) == 3
    dots = [line for line in figures.ranking(comparison, styles).axes[0].lines if line.get_marker() == "o"]
    assert colours(dots) == expected
    assert colours(figures.regret_over_time(comparison, styles).axes[0].lines) == expected
    assert colours(a.lines[1] for a in figures.ratios_against_optimum(comparison, styles).axes) == expected
    assert colours(line for line in results.plot().axes[0].lines if line.get_label() in order) == expected


def test_a_shipped_agents_style_does_not_depend_on_the_others_and_no_two_look_alike():
    together = agent_styles([*registered_agents(), "mine", "yours"])
    assert all(agent_styles([name])[name] == together[name] for name in registered_agents())
    looks = {(together[name]["color"], together[name]["marker"]) for name in registered_agents()}
    assert len(looks) == len(registered_agents())


def test_a_users_agents_get_colours_that_are_free_in_any_order_and_seeds_share_their_methods():
    names = ["gradient", "ppo-set", *(f"agent {n}" for n in range(11))]
    styles = agent_styles(names)
    assert len({style["color"] for style in styles.values()}) == 13
    assert styles == agent_styles(reversed(names))
    seeds = agent_styles(["mine#0", "mine#1"])
    assert seeds["mine#0"]["color"] == seeds["mine#1"]["color"] == seeds["mine"]["color"]
    assert seeds["mine#0"]["marker"] != seeds["mine#1"]["marker"]

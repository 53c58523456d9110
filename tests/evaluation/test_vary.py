import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest

import wtgym
from comparing import TINY, greedy
from oracles import ROOT
from wtgym import InputError

SAMPLER = wtgym.RandomScenarios(4, horizon=20)
FADES = wtgym.Fading(bad=0.1, to_bad=0.1, to_good=0.1)
FADING = TINY.replace(conditions=[FADES, wtgym.BernoulliArrivals(0.9)], report_channels=True)
DEADLINES = wtgym.Scenario([0.9, 0.5], traffic=wtgym.Traffic([2, 4]), horizon=10)


@dataclasses.dataclass
class Uniform:
    low: float = 0.2
    clients: int = 3
    max_slots: int = 2

    def sample(self, rng):
        return wtgym.Scenario(rng.uniform(self.low, 1, self.clients), 2, horizon=20)


def sweep(source, agents=("gradient", "rand"), **vary):
    return wtgym.sweep(list(agents), [source], vary=vary, runs=4)


def lines_of(axes, agent):
    return [line for line in axes.lines if line.get_label() == agent]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "field", "value", "same"),
    [
        (TINY, "slots", 6, TINY.replace(slots=6)),
        (TINY, "resource_units", 2, TINY.replace(resource_units=2)),
        (TINY, "reliability", 0.5, TINY.replace(reliability=[0.5] * 5)),
        (ROOT / "examples/corridor.csv", "slots", 2, None),
        (FADING, "arrival", 0.5, FADING.replace(conditions=[FADES, wtgym.BernoulliArrivals(0.5)])),
        (DEADLINES, "arrival", 0.5, DEADLINES.replace(traffic=wtgym.Traffic([2, 4], arrival=0.5))),
        (SAMPLER, "capacity", 0.5, dataclasses.replace(SAMPLER, capacity=(0.5, 0.5))),
        (SAMPLER, "reliability", [0.5, 0.6], dataclasses.replace(SAMPLER, reliability=(0.5, 0.6))),
        (SAMPLER, "clients", np.int64(6), dataclasses.replace(SAMPLER, clients=6)),
        (SAMPLER, "horizon", 7, dataclasses.replace(SAMPLER, horizon=7)),
        (Uniform(), "low", 0.8, Uniform(low=0.8)),
    ],
)
def test_each_value_gives_what_compare_gives_on_that_scenario(source, field, value, same):
    if same is None:
        source = wtgym.load_trace(source, loop=True)
        same = wtgym.load_scenario(source, slots=value)
    (varied,) = sweep(source, **{field: [value]}).values()
    expected = wtgym.compare(["gradient", "rand"], same, runs=4)
    assert varied.optimum == expected.optimum
    assert varied["gradient"].regrets.tolist() == expected["gradient"].regrets.tolist()


@pytest.mark.slow
def test_the_horizon_of_any_sampler_can_be_varied():
    for source in ("v3-orderings-cold", Uniform()):
        assert [c.horizon for c in sweep(source, horizon=[5, 9]).values()] == [5, 9]


def test_one_client_has_its_closed_form_at_each_load():
    alone = wtgym.Scenario([0.5], 1, horizon=10, utility=wtgym.PowerUtility(exponent=0))
    frame = sweep(alone, slots=[1, 2, 3]).to_frame()
    assert list(frame.columns[:6]) == ["scenario", "slots", "agent", "regret", "regret_low", "regret_high"]
    assert frame.groupby("slots").optimum.first().tolist() == pytest.approx(np.log([1 / 2, 3 / 4, 7 / 8]))


def test_the_figure_the_frame_and_the_table_hold_the_same_numbers():
    results = sweep(TINY, slots=[6, 2, 4])
    found = [results[f"tiny, slots={slots}"]["rand"] for slots in (2, 4, 6)]
    (axes,) = results.plot().axes
    (line,) = lines_of(axes, "rand")
    assert line.get_xydata().tolist() == [[x, r.regret] for x, r in zip((2, 4, 6), found, strict=True)]
    bars = [(bar[0, 0], bar[0, 1], bar[1, 1]) for each in axes.collections for bar in each.get_segments()]
    assert any(bar == pytest.approx((4, *found[1].regret_ci)) for bar in bars)
    row = results.to_frame().query("agent == 'rand' and slots == 4").iloc[0]
    assert (row.regret, row.regret_low, row.regret_high) == (found[1].regret, *found[1].regret_ci)
    latex = results.to_latex()
    assert latex.count(r"\begin{tabular}") == 1
    assert r"agent & slots=6 & slots=2 & slots=4 \\" in latex
    assert f"rand & {found[2].regret:.4f} " in latex
    assert f"rand & {found[2].difference:+.4f} " in results.to_latex("difference")


def test_further_fields_and_scenarios_get_panels_and_rows_of_their_own():
    vary = {"horizon": [10], "slots": [2, 3], "resource_units": [1, 2]}
    results = wtgym.sweep(["rand"], [TINY, TINY.replace(name="b")], vary=vary, runs=2)
    titles = [f"{name}, horizon=10, resource_units={m}" for name in ("tiny", "b") for m in (1, 2)]
    assert [axes.get_title() for axes in results.plot().axes] == titles
    last = [results[f"b, horizon=10, slots={n}, resource_units=2"]["rand"].regret for n in (2, 3)]
    assert lines_of(results.plot().axes[-1], "rand")[0].get_ydata().tolist() == last
    assert f"rand & {last[0]:.4f} " in results.to_latex().splitlines()[-3]
    assert len(results.to_frame()) == 8


def test_no_line_joins_regrets_against_different_bounds():
    arrivals = {0.5: wtgym.BernoulliArrivals(0.5), 0.8: wtgym.BernoulliArrivals(0.8), 1: ()}
    results = sweep(TINY, conditions=arrivals)
    assert [list(line.get_xdata()) for line in lines_of(results.plot().axes[0], "rand")] == [[0.5, 0.8], [1]]
    assert 'On "tiny, conditions=1", regret is against the exact optimum.' in str(results)
    assert results.to_frame().bound.tolist() == ["hindsight"] * 4 + ["optimum"] * 2


def test_varied_conditions_replace_only_those_that_decide_the_same():
    results = sweep(
        FADING, conditions={"none": (), "bursts": (bursts := wtgym.OnOffArrivals(to_off=0.1, to_on=0.1))}
    )
    for comparison, conditions in zip(results.values(), ([FADES], [FADES, bursts]), strict=True):
        assert (
            comparison.optimum == wtgym.compare("rand", FADING.replace(conditions=conditions), runs=4).optimum
        )


@pytest.mark.filterwarnings("ignore:.*different sets of channels")
def test_a_penalty_or_a_capacity_that_is_not_what_the_axis_says_is_pointed_out_in_the_figure():
    network = TINY.replace(target=[0.3, 0.3, 0, 0, 0], objective="targets")
    moving = sweep(network, ["rand"], slots=[3, 6])
    fixed = sweep(network, ["rand"], slots=[3, 6], objective={5: wtgym.UtilityWithTargets(5)})
    assert ["default penalty" in each.plot().get_suptitle() for each in (moving, fixed)] == [True, False]
    assert fixed.to_frame().penalty.tolist() == [5, 5]
    perfect = wtgym.RandomScenarios(4, reliability=(1, 1), resource_units=2, horizon=5)
    caption = " ".join(sweep(perfect, capacity=[0.1, 1]).plot().get_suptitle().split())
    assert caption.count("mean capacity") == 1 and 'capacity=0.1" drew a mean capacity of 0.50' in caption


def test_utility_and_age_can_be_plotted_and_the_label_says_if_the_scale_is_logarithmic():
    perfect = wtgym.Scenario([1, 1], 1, horizon=2, objective="age")  # The ages are (1, 1), and then (1, 2).
    results = sweep(perfect, ["oldest-first"], horizon=[2])
    assert [lines_of(results.plot(m).axes[0], "oldest-first")[0].get_ydata() for m in ("age", "utility")] == [
        2.5,
        -2.5,
    ]
    for log in (True, False):
        (axes,) = results.plot("age", log=log).axes
        assert (axes.get_yscale() == "log", "log scale" in " ".join(axes.get_ylabel().split())) == (log, log)
    result = sweep(TINY, slots=[3])["tiny, slots=3"]
    assert result["rand"].utility_ci == pytest.approx(result.optimum - np.flip(result["rand"].regret_ci))


def test_a_change_that_has_no_effect_is_pointed_out():
    assert "had no effect" in str(sweep(SAMPLER, fading_speed=[0.1, 0.5]))
    assert "had no effect" not in str(sweep(dataclasses.replace(SAMPLER, fading=1), fading_speed=[0.1, 0.5]))


def test_an_agent_that_fails_at_one_value_leaves_a_gap_and_a_note():
    class Fragile(wtgym.Agent):
        def reset(self, scenario):
            assert scenario.slots != 3

        def act(self, view):
            return view.log_marginal_utility

    with pytest.warns(RuntimeWarning, match="Fragile failed on tiny, slots=3"):
        results = sweep(TINY, [Fragile], slots=[2, 3, 4])
    assert np.isnan(lines_of(results.plot().axes[0], "Fragile")[0].get_ydata()).tolist() == [
        False,
        True,
        False,
    ]
    assert 'On "tiny, slots=3": Failed Fragile' in str(results)
    assert results.to_frame().slots.tolist() == [2, 4]


def test_a_sweep_without_vary_is_still_a_dict_and_plots_its_scenarios():
    results = wtgym.sweep([greedy], [TINY, TINY.replace(name="b", slots=2)], runs=2)
    assert isinstance(results, dict) and list(pickle.loads(pickle.dumps(results))) == ["tiny", "b"]
    assert [label.get_text() for label in results.plot().axes[0].get_xticklabels()] == ["tiny", "b"]
    assert results.to_frame().scenario.tolist() == ["tiny", "b"]
    with pytest.raises(InputError, match="have no causal_regret"):
        results.plot("causal_regret")


@pytest.mark.parametrize(
    ("source", "vary", "message"),
    [
        ("tiny", {}, "must be like"),
        ("tiny", {"slots": 8}, "needs a list"),
        ("tiny", {"slots": []}, "from 1 to 1,000 values"),
        ("tiny", {"slots": range(10**12)}, "from 1 to 1,000 values"),
        ("tiny", {"slots": range(1, 100), "horizon": range(1, 100)}, "9,801 combinations"),
        ("tiny", {"slots": [2, 2.0]}, "slots=2 twice"),
        ("tiny", {"slots": [2, 0]}, "for tiny, slots=0: slots is 0"),
        ("tiny", {"slot": [2]}, "slots"),
        ("tiny", {"clients": [2]}, "A sampler has"),
        ("tiny", {"objective": ["age", "utility"]}, "different units"),
        ("tiny", {"conditions": [0.5]}, "need labels"),
        ("tiny", {"utility": [wtgym.PowerUtility()]}, "Give each value a label"),
        ("tiny", {"slots": [(2, 8)]}, "takes no range"),
        ("bursty", {"arrival": [0.5]}, "both set the arrivals"),
        ("targets", {"slots": [32, 2]}, "for targets, slots=2: the targets are infeasible"),
        ("factory", {"slots": [20, 40]}, "no lighter load"),
        (SAMPLER, {"slots": [2]}, "Vary its capacity"),
        (SAMPLER, {"capacity": ["high"]}, "capacity"),
        ("v3-orderings-cold", {"slots": [2]}, "only the horizon can"),
    ],
)
def test_what_cannot_be_varied_is_refused(source, vary, message):
    with pytest.raises(InputError, match=message):
        wtgym.sweep(["rand"], [source], vary=vary, runs=2)


def test_the_command_prints_one_table_and_its_json_names_the_values(cli):
    common = "compare", "--agents", "rand", "--runs", 3, "--horizon", 10
    status, out, _ = cli(*common, "--scenario", ROOT / "examples/office.csv", "--vary", "slots=4, 8")
    assert (status, out.splitlines()[1].split()) == (0, ["agent", "slots=4", "slots=8"])
    _, out, _ = cli(
        *common, "--scenario", ROOT / "examples/random.toml", "--vary", "capacity=.4,.5:.9", "--json"
    )
    varied = [document["varied"]["values"] for document in json.loads(out)["scenarios"].values()]
    assert varied == [{"capacity": 0.4}, {"capacity": [0.5, 0.9]}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary slots", "must be like slots="),
        ("--vary slots=2 --vary slots=3", "given twice"),
        ("--vary slots=2 --slots 3", "exclude each other"),
        ("--vary horizon=1,000", "write 1000"),
        ("--vary slots=2.5", "whole number"),
        ("--vary conditions=fading", "must be a number"),
        ("--vary conditions=3", "vary arrival"),
        ("--vary utility=3", "utility"),
        ("--vary traffic=3", "raffic"),
    ],
)
def test_the_command_refuses_bad_values(cli, arguments, message):
    status, _, error = cli("compare", *arguments.split())
    assert (status, message in error) == (2, True), error


def test_a_frozen_varied_folder_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/frozen/sweep-2-varied", tmp_path / "out")
    stored, chunks = wtgym.load_results(folder), {f: f.stat().st_mtime_ns for f in folder.glob("chunks/*")}
    sampler = wtgym.RandomScenarios(3, horizon=10, objective="targets", resource_units=2)
    again = wtgym.sweep(["rand"], [sampler], vary={"capacity": [0.5, (0.6, 0.9)]}, runs=2, out=folder)
    assert stored.to_frame().capacity.tolist() == [0.5, "0.6:0.9"]
    assert again.to_latex("target_shortfall") == stored.to_latex("target_shortfall")
    assert again.to_latex() == stored.to_latex()
    assert {f: f.stat().st_mtime_ns for f in folder.glob("chunks/*")} == chunks

import csv
import html.parser
import io

import numpy as np
import pytest

import wtgym
from wtgym.display.table import Column, Estimate, Table, to_csv, to_latex, to_markdown
from wtgym.report.page import write_report
from wtgym.studies import interquartile_score
from wtgym.studies.suites import V1

NAMES = ["<b>", "=1+1", "a_b & 5%", r"$x$ $\frac$", "[red]\x1b[2J"]
TABLE = Table("t", [Column("name"), Column("x", ".1f")], [[n, Estimate(-1.0, (-1.5, -0.5))] for n in NAMES])


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def test_csv_holds_no_formulas_and_keeps_numbers_as_numbers():
    rows = list(csv.reader(io.StringIO(to_csv(TABLE))))
    assert rows[0] == ["name", "x", "x low", "x high"]
    assert rows[2] == ["'=1+1", "-1.0", "-1.5", "-0.5"]


def test_markdown_and_latex_escape_their_syntax():
    for expected in (r"| \<b\> | -1.0 ± 0.5 |", r"a\_b \& 5%", r"\$x\$", r"\[red\]"):
        assert expected in to_markdown(TABLE)
    for expected in (
        r"\textless{}b\textgreater{} & ",
        r"a\_b \& 5\%",
        r"\$\textbackslash{}frac\$",
        "{[}red{]}",
    ):
        assert expected in to_latex(TABLE)


@pytest.mark.slow
def test_users_names_stay_text_in_the_page_the_figures_and_the_terminal(tmp_path):
    scenario = wtgym.load_scenario("tiny", horizon=20).replace(client_names=NAMES, name="../<i>$")
    results = wtgym.sweep({"wt-bid": "wt-bid"} | dict.fromkeys(NAMES, "rand"), [scenario, "tiny"], runs=3)
    write_report(results, tmp_path / "out")
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"b", "i", "script"}
    assert set(NAMES[:4]) <= page.texts
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert len(page.links) > 6
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert r"[red]\x1b[2J" in str(results[scenario.name])


def test_the_score_is_unclipped_with_rand_at_zero_and_the_bound_at_one():
    class Worst(wtgym.Agent):
        def act(self, view):
            return -view.log_marginal_utility

    agents = ["rand", "wt-bid", "gradient-oracle", Worst]
    results = wtgym.sweep(
        agents, [wtgym.load_scenario(n, horizon=200) for n in ("paper", "overload")], runs=40
    )
    standings = interquartile_score.standings(list(results.values()))
    assert list(standings) == ["gradient-oracle", "wt-bid", "rand", "Worst"]
    assert standings["gradient-oracle"].score == pytest.approx(1, abs=0.005)
    assert standings["rand"].score == pytest.approx(0, abs=0.01)
    assert standings["Worst"].score < -1
    assert (standings["wt-bid"].beats_wt_bid, standings["Worst"].beats_wt_bid) == (0.5, 0)
    scores = np.array([1 - c["wt-bid"].regrets / c["rand"].regret for c in results.values()])
    low, high = standings["wt-bid"].score_ci
    assert low < standings["wt-bid"].score == pytest.approx(np.sort(scores.ravel())[20:60].mean())
    assert standings["wt-bid"].score < high


def test_the_suite_is_frozen():
    def summary(name):
        s = wtgym.load_scenario(name)
        chains = [float(np.sum(value)) for c in s.conditions for value in vars(c).values()]
        weighted = np.arange(1, s.clients + 1) @ (s.reliability * s.utility.value(np.full(s.clients, 0.3)))
        return [
            s.clients,
            s.slots,
            s.horizon,
            s.report_channels,
            round(float(weighted), 6),
            *np.round(chains, 6).tolist(),
        ]

    assert {name: summary(name) for name in V1.tracks[""].scenarios} == {
        "paper": [30, 32, 500, False, -584.399176],
        "tiny": [5, 4, 500, False, -17.276998],
        "light": [12, 24, 500, False, -165.923575],
        "overload": [30, 8, 500, False, -584.399176],
        "near-far": [20, 28, 500, False, -129.079982],
        "logarithmic": [30, 32, 500, False, -777.646034],
        "large": [300, 320, 500, False, -53874.083011],
        "fading": [30, 32, 500, False, -584.399176, 24.15, 0.15, 0.03, 0.07],
        "fading-reported": [30, 32, 500, True, -584.399176, 24.15, 0.15, 0.03, 0.07],
        "bursty": [30, 16, 500, False, -584.399176, 0.1, 0.1],
        "churn": [30, 21, 500, False, -584.399176, 0.005, 0.01],
    }

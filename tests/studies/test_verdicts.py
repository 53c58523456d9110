"""The script that writes the table of wins and losses."""

import importlib

import numpy as np
import pytest

from oracles import ROOT

LUCK = np.random.default_rng(0).exponential(size=(1, 1, 200)) + 1
NOISE = np.random.default_rng(1).normal(0, 0.01, (1, 1, 200))


@pytest.fixture
def verdicts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("verdicts")


@pytest.mark.parametrize("scenarios", [1, 3])
@pytest.mark.parametrize(
    ("shares", "word"),
    [([0.98], "**wins**"), ([1.02], "loses"), ([1.0], "ties"), ([0.9, 0.98, 1.06], "ties")],
)
def test_the_verdict_is_paired_covers_training_seeds_and_ignores_rules_that_are_told_more(
    verdicts, scenarios, shares, word
):
    def method(told, learned, regrets):
        return verdicts.Method(told, learned, regrets.repeat(scenarios, axis=0))

    methods = {
        "wt-bid-tuned": method("bids", False, 2 * LUCK),
        "rule": method("bids", False, LUCK),
        "told more": method("marginal utilities", False, LUCK / 2),
        "learner": method("bids", True, LUCK * np.reshape(shares, (-1, 1)) + NOISE - NOISE.mean()),
    }
    *_, rule, _, outcome = verdicts.row("bids", methods).strip("| ").split(" | ")
    assert (rule.split()[1], outcome.split(",")[0]) == ("`rule`", word)


def test_the_table_has_a_line_for_each_setting_and_no_other(verdicts):
    lines = verdicts.read_block(*verdicts.PLACE).strip().splitlines()[2:]
    assert [line.split(" | ")[0].removeprefix("| ") for line in lines] == list(verdicts.SETTINGS.values())


def test_a_verdict_gives_both_ends_of_its_interval(verdicts):
    assert verdicts.verdict(-0.031, -0.004) == "**wins**, by 0.4 to 3.1%"
    assert verdicts.verdict(0.15, 0.17) == "loses, by 15 to 17%"

"""What `help()` says of each public function and class."""

import doctest
import importlib
import importlib.util
import inspect
import re

import pytest

PACKAGES = ["wtgym", "wtgym.theory", "wtgym.toolkit", "wtagents", "wtagents.learned"]
PACKAGES += ["wttrain"] * bool(importlib.util.find_spec("torch"))
MAIN = {
    "wtgym": "Agent Fading RandomScenarios Scenario Trace Traffic Wrapped check_feasible compare "
    "load_scenario load_trace solve sweep",
    "wtgym.toolkit": "Forecaster WTBidVectorEnv WTSlotVectorEnv",
    "wtagents": "Forecast Gradient WTBid",
}


def public_things():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = inspect.unwrap(getattr(package, name)) if callable(getattr(package, name)) else None
            if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, BaseException)):
                found.setdefault(thing, f"{package.__name__}.{name}")
    return [pytest.param(thing, id=name) for thing, name in found.items()]


def entries(thing):
    """The names that head an entry under Args or Attributes. Several may share one: `low, high: ...`."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)+)", inspect.getdoc(thing) + "\n", re.M)
    heads = re.findall(r"^    ([\w*, ]+): \S", "".join(sections), re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("thing", public_things())
def test_help_gives_every_argument_and_what_is_returned(thing):
    if getattr(thing, "_is_protocol", False):
        return
    signature = inspect.signature(thing)
    assert {name for name in signature.parameters if not name.startswith("_")} - entries(thing) == set()
    if inspect.isfunction(thing) and signature.return_annotation not in (None, "None"):
        assert re.search(r"^(Returns|Yields):$", inspect.getdoc(thing), re.M)


@pytest.mark.slow
@pytest.mark.parametrize("thing", [p for p in public_things() if ">>>" in (p.values[0].__doc__ or "")])
def test_the_examples_in_help_print_what_they_say(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


@pytest.mark.parametrize(("package", "name"), [(p, n) for p, names in MAIN.items() for n in names.split()])
def test_the_main_names_have_an_example(package, name):
    assert ">>>" in getattr(importlib.import_module(package), name).__doc__

# Each target sets up what it needs in .venv. Those that need .dev or .docs install torch.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# Compiling every installed module would double pip's time. Python compiles and keeps those that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: compare test test-quick test-core test-oldest coverage style lint hooks docs ns3 bench leaderboard

compare: $(VENV)/.core
	$(BIN)/wtgym compare --brief --workers 2

test: $(VENV)/.dev
	$(BIN)/python -m pytest --quiet --numprocesses 2

test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 -m "not slow"

# It cannot see into compiled code, or into the processes that tests start, so it counts too few lines.
coverage: $(VENV)/.dev
	$(BIN)/python -m pytest --quiet --numprocesses 2 --cov --cov-report term --cov-report html:build/coverage

# The tests that need no torch, e.g. `make test-core PYTHON=python3.13 VENV=.venv-3.13`.
test-core: $(VENV)/.test
	$(if $(ALSO),$(INSTALL) $(ALSO))
	$(BIN)/python -m pytest --quiet --numprocesses 2

# The tests on the lowest versions that pyproject.toml allows, but for the pins in OLDEST_PINS.
OLDEST_PINS ?= --constraint constraints.txt
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet $(OLDEST_PINS) --editable ".[test,tables,multiagent,cluster,offline,train]" \
		$$(grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | grep -vE '^(clang-format|furo|hatchling|import-linter|mypy|myst-nb|pre-commit|rl-zoo3|ruff|sphinx|torch|torchrl)>' | sed 's/>=/==/')
	.venv-oldest/bin/python -m pytest --quiet --numprocesses 2

style: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror wtgym/ns3/*.cc wtgym/ns3/*.h benchmarks/*.c

lint: style
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# From then on, git runs the quick checks of .pre-commit-config.yaml before each commit.
hooks: $(VENV)/.dev
	$(BIN)/pre-commit install

# It runs the tutorial, and fails on a broken link or a public name without a docstring.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

# x86-64 Linux, with g++. Without --no-deps, pip would spend minutes on Python bindings that we do not use.
ns3: $(VENV)/.core
	$(INSTALL) --no-deps "ns3==3.44.*"
	$(BIN)/wtgym compare --ns3 --scenario tiny --agents wt-bid --horizon 20 --runs 100

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py

# It rewrites the tables of results. Those of measured links need GRENOBLE=path/to/grenoble.k7.gz.
leaderboard: $(VENV)/.dev
	$(BIN)/python benchmarks/leaderboard.py
	$(BIN)/python benchmarks/learned.py
	$(BIN)/python benchmarks/resource_units.py
	$(BIN)/python benchmarks/objectives.py runs/objectives
	$(if $(GRENOBLE),$(BIN)/python benchmarks/grenoble.py "$(GRENOBLE)")
	$(if $(GRENOBLE),$(BIN)/python benchmarks/grenoble_scores.py "$(GRENOBLE)")

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable ".[test,tables,multiagent,cluster,offline]"
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable ".[docs]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable ".[test,tables,lint,multiagent,cluster,offline,train,libraries]"
	touch $@

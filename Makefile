PYTHON ?= python3
# The newest JAX needs Python 3.12.
NEWER_PYTHON ?= python3.12
BIN := .venv/bin
INSTALLED := .venv/.installed
SMOKE_FILES = $(shell grep -rlE "mark.(smoke|launches|kfac_jax)" tests --include="*.py")
QUICK_TESTS = tests/systems tests/config tests/test_layers.py tests/verdict/test_verdict.py
QUICK_TESTS += tests/verdict/test_convergence.py tests/storage/test_lock.py tests/dmc/test_series.py
QUICK_TESTS += tests/physics/test_statistics.py tests/parallel/test_launchers.py tests/scans/test_minimum.py
QUICK_TESTS += tests/scans/test_input.py tests/cells/test_cell_input.py tests/ecp/test_input.py
QUICK_TESTS += tests/states/test_state_input.py tests/studies/test_tuning.py tests/analysis/test_series.py

.PHONY: install run test-quick test test-defaults test-physics test-cluster smoke smoke-oldest smoke-newest lint manual docs
.PHONY: bench bench-commands bench-peers bench-gpu bench-growth bench-molecules accuracy suite ablation constraints

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else "Python 3.11 to 3.13 is needed. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# LiH to chemical accuracy. ARGS takes flags: make run ARGS=--config.seed=1
run: $(INSTALLED)
	$(BIN)/vmcspring train $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The logic that needs no compiling.
test-quick: $(INSTALLED)
	$(BIN)/pytest -q -n 2 $(QUICK_TESTS)

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

# Two molecules with default settings, to their known energies. The empty flags let XLA optimize.
test-defaults: $(INSTALLED)
	XLA_FLAGS= $(BIN)/pytest -q -m defaults tests/test_defaults.py

# Full-size runs against exact energies, and every study.
test-physics: $(INSTALLED)
	XLA_FLAGS= $(BIN)/pytest -q -m slow

# A real Slurm, as one node on loopback. Where there is none, this installs Debian's.
test-cluster: $(INSTALLED)
	test -x /usr/sbin/slurmctld || $(if $(filter 0,$(shell id -u)),,sudo) sh -c \
	    'apt-get update && apt-get install --yes --no-install-recommends slurm-wlm munge'
	scripts/slurm_node.sh $(BIN)/pytest -q -m cluster tests/campaigns/test_cluster.py

smoke: smoke-oldest smoke-newest

# The rehearsal of bench-gpu is long, and runs on the newest alone.
smoke-oldest:
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/pip install --quiet --editable '.[kfac-jax]' jax==0.9.0 pytest pytest-xdist
	build/oldest/bin/pytest -q -n 2 -m 'smoke or launches or kfac_jax' -k 'not new_machine' $(SMOKE_FILES)

# What a plain install gets.
smoke-newest:
	$(NEWER_PYTHON) -m venv --clear build/newest
	build/newest/bin/pip install --quiet --editable . pytest pytest-xdist
	build/newest/bin/pytest -q -n 2 -m 'smoke or launches' $(SMOKE_FILES)

# The tables of keys, defaults and results, and the API page.
manual: $(INSTALLED)
	$(BIN)/python -m scripts.manual

docs: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs]'
	$(BIN)/mkdocs build

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.speed $(ARGS)
	$(BIN)/python -m benchmarks.pseudopotential
	$(BIN)/python -m benchmarks.molecules --carbons --gas

# The environment that is active has the user's CUDA, so it comes before .venv.
# ARGS names parts and takes flags: make bench-gpu ARGS="accuracy speed --output=results"
bench-gpu:
	@if $(PYTHON) -c 'import jax, pyscf' 2> /dev/null; then $(PYTHON) -m benchmarks.gpu $(ARGS); \
	else $(MAKE) install && $(BIN)/python -m benchmarks.gpu $(ARGS); fi

bench-commands: $(INSTALLED)
	$(BIN)/python -m benchmarks.commands $(ARGS)

# DeepQMC needs Python 3.12 and an older JAX, so it gets an environment of its own.
build/deepqmc/.installed: benchmarks/peers/requirements.txt
	$(NEWER_PYTHON) -m venv --clear build/deepqmc
	build/deepqmc/bin/pip install --quiet --requirement $<
	touch $@

bench-peers: $(INSTALLED) build/deepqmc/.installed
	$(BIN)/python -m benchmarks.peers $(ARGS)

bench-growth: $(INSTALLED)
	$(BIN)/python -m benchmarks.growth $(ARGS)

bench-molecules: $(INSTALLED)
	$(BIN)/python -m benchmarks.molecules $(ARGS)

accuracy: $(INSTALLED)
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

suite: $(INSTALLED)
	$(BIN)/python -m benchmarks.suite $(ARGS)

ablation: $(INSTALLED)
	$(BIN)/python -m benchmarks.ablation $(ARGS)

constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet '.[dev]'
	{ head -n 1 constraints.txt; build/constraints/bin/pip freeze --exclude vmcspring; } > build/constraints.txt
	mv build/constraints.txt constraints.txt

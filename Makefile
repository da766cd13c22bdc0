PYTHON ?= python3
BIN := .venv/bin

# The SDDP peer needs a Python of its own, and a folder with its requirements.txt and its script for Brazil.
PEER_PYTHON ?= python3.12
PEERS ?= $(TAILRACE_DATA)/../peers
PEER := $(if $(wildcard $(PEERS)/cobre_brazil.py),.venv/peer/bin/python $(PEERS)/cobre_brazil.py)

.PHONY: demo test lint reference docs wheel-check bench bench-against bench-full

demo: .venv/installed
	$(BIN)/tailrace run thermal-demo
	@echo
	@echo "The report is at:"
	@$(BIN)/tailrace report thermal-demo --output report.html

test: .venv/installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow" $(PYTEST_ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/installed-test
	$(BIN)/python -m tests.reference

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky docs site
	@echo "The manual is at site/index.html"

wheel-check: .venv/installed-dev
	PYTHON=$(PYTHON) .ci/check-install wheel

bench: .venv/installed-dev $(if $(PEER),.venv/peer/installed)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python -m tests.benchmarks.new_england
	$(BIN)/python -m tests.benchmarks.mdp
	$(BIN)/python -m tests.benchmarks.look_ahead
	$(BIN)/python -m tests.benchmarks.reoptimisation
	$(BIN)/python -m tests.benchmarks.crossover
	$(BIN)/python -m tests.benchmarks.rivers
	$(BIN)/python -m tests.benchmarks.networks
	$(BIN)/python -m tests.benchmarks.adequacy
	$(BIN)/python -m tests.benchmarks.searches
	$(BIN)/python -m tests.benchmarks.store
	$(BIN)/python -m tests.benchmarks.reading
	$(BIN)/python -m tests.benchmarks.convergence
	TAILRACE_PEER="$(PEER)" $(BIN)/python -m tests.benchmarks.sddp

bench-against: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.against $(COMMIT)

bench-full: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.sddp full_size

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tailrace needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[all,test]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@ .venv/installed .venv/installed-test .venv/installed-docs

.venv/peer/installed: | $(BIN)/pip
	$(PEER_PYTHON) -m venv .venv/peer
	.venv/peer/bin/pip install --quiet --requirement $(PEERS)/requirements.txt
	touch $@

PYTHON ?= python3
BIN := .venv/bin

# pip is told not to compile, since most modules are never imported. Python must then keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check check-long check-providers docs oldest paper

demo: .venv/base.stamp
	$(BIN)/randtrunc truncate examples/water_fci.txt -k 64

check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

check-long: .venv/peers.stamp
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

check-providers: .venv-providers/stamp
	.venv-providers/bin/pytest -q tests/prepare/devices/test_providers.py

docs: .venv/docs.stamp
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Every "name>=version" in pyproject.toml becomes "name==version".
oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --no-compile --constraint .venv-oldest/constraints.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba .venv-oldest/bin/pytest -q -n 2 --dist worksteal
	# IBM's oldest runtime needs a newer Qiskit and NumPy than our oldest, so its tests follow in a step of their own.
	.venv-oldest/bin/python -m pip install --quiet --no-compile --upgrade numba qiskit-aer $$(grep qiskit-ibm-runtime .venv-oldest/constraints.txt)
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba .venv-oldest/bin/pytest -q -n 2 --dist worksteal tests/prepare/devices/test_backends.py

paper: .venv/plot.stamp
	$(BIN)/python benchmarks/paper.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

# PennyLane pins an autoray that quimb refuses, and works with quimb's. So it cannot be in an extra.
.venv/pennylane.stamp: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --no-warn-conflicts pennylane
	touch $@

.venv/peers.stamp: .venv/pennylane.stamp

.venv-providers/stamp: pyproject.toml
	$(PYTHON) -m venv .venv-providers
	.venv-providers/bin/python -m pip install --quiet --no-compile --editable ".[providers]"
	touch $@

.venv/dev.stamp .venv/peers.stamp .venv/docs.stamp .venv/plot.stamp: .venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --no-warn-conflicts --editable ".[$*]"
	touch $@

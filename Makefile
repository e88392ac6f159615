PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check paper

demo: .venv/base.stamp
	$(BIN)/randtrunc truncate examples/water_fci.txt -k 64

check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

paper: .venv/plot.stamp
	$(BIN)/python benchmarks/paper.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.stamp .venv/plot.stamp: .venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

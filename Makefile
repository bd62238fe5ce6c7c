PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test test-slow test-all check

run: $(VENV)/.app
	$(BIN)/mixcore app

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadgroup

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadgroup --slow

test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadgroup --all

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Mixcore needs Python 3.11 or later. Try: make run PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.app: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.app

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/for-users
	$(BIN)/closedloop demo $(FLAGS)

# Three workers for two cores, since the tests of live sessions mostly wait.
test: lint
	$(BIN)/python -m compileall -q closedloop  # once, and not in every process that a test starts
	$(BIN)/pytest -n 3 --dist loadfile

lint: .venv/for-developers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

# PsychoPy takes 1.5 GB, so the demo leaves it out where there is no screen for its window.
EXTRAS := $(if $(DISPLAY)$(filter Darwin,$(shell uname)),[display])

.venv/for-users: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".$(EXTRAS)"
	touch $@

.venv/for-developers: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ .venv/for-users

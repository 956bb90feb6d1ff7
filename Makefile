PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-windows test-lowest lint

demo:
	$(PYTHON) install.py --no-demo
	$(BIN)/closedloop demo $(FLAGS)

# Builds the manual in build/manual. A broken link or a page that the menu lacks is an error.
docs:
	$(PYTHON) install.py --no-demo dev
	$(BIN)/mkdocs build --strict

# Three workers for two cores, since the tests of live sessions mostly wait.
test: lint docs
	$(BIN)/python -m compileall -q closedloop  # once, and not in every process that a test starts
	$(BIN)/pytest -n 3 --dist loadfile

# Sets up a Windows Python under Wine in build/windows. FLAGS go to pytest, in place of the usual.
test-windows:
	$(PYTHON) -m testbench.windows $(FLAGS)

# Installs the lowest versions that pyproject.toml declares into build/lowest, and uses them.
test-lowest:
	$(PYTHON) -m testbench.lowest

lint:
	$(PYTHON) install.py --no-demo dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-studies lint lock generated

demo: $(VENV)/.installed
	$(BIN)/lumiprep demo demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist loadfile --ignore tests/studies $(ARGS)

# Each preset from end to end, which takes minutes.
test-studies: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto tests/studies $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: $(VENV)/.installed
	$(BIN)/python containers/describe.py > containers/boutiques.json
	$(BIN)/python -m lumiprep.settings.printing > docs/settings.md

# Needs uv. Without a header or annotations, the files name no package index.
lock:
	uv pip compile -q pyproject.toml --extra dev $(LOCK) -o requirements-dev.lock
	uv pip compile -q pyproject.toml -c requirements-dev.lock $(LOCK) -o requirements.lock
lock: LOCK := --universal --python-version 3.11 --no-header --no-annotate

$(VENV)/.installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-deps -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements-dev.lock
	$(BIN)/python -m pip install --quiet --no-deps -r requirements-dev.lock
	touch $@

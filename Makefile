PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo firmware test lint bench fuzz mutate clean

demo: .venv/.installed
	$(BIN)/caster demo

firmware:
	$(MAKE) -C firmware

# Many tests start the command, which then need not compile itself each time.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q caster
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(MAKE) -j2 -C firmware lint

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

fuzz: .venv/.installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	$(BIN)/python -m tests.firmware.fuzz
	$(BIN)/python -m tests.fuzz

mutate: .venv/.installed-dev
	$(BIN)/python -m tests.frozen.mutate

clean:
	rm -rf .venv firmware/build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/.installed

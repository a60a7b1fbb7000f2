PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: install demo test lint lock

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[lab,dask,dev]'
	touch $@

demo: install
	$(BIN)/labsync demo

test: install
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Keeps the versions already locked, and writes no index or hash.
lock:
	uv pip compile --quiet --all-extras --universal --python-version 3.11 --no-header \
		--no-annotate --output-file requirements.lock pyproject.toml

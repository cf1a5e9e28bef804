# Each target sets up what it needs in .venv; only Python 3.11 or later and make are required.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: test test-lowest lint docs gallery paper bench rules ablation coverage diagnostics nonlinear series fields

test: .venv/test.installed
	$(BIN)/pytest -q -n auto

lint: .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: .venv/base.installed
	$(BIN)/python -m experiments.paper

rules: .venv/base.installed
	$(BIN)/python -m experiments.rules

ablation: .venv/base.installed
	$(BIN)/python -m experiments.rules.ablation

diagnostics: .venv/base.installed
	$(BIN)/python -m experiments.diagnostics

coverage: .venv/base.installed
	$(BIN)/python -m experiments.coverage

series: .venv/base.installed
	$(BIN)/python -m experiments.series

nonlinear: .venv/base.installed
	$(BIN)/python -m experiments.nonlinear

fields: .venv/base.installed
	$(BIN)/python -m experiments.fields

bench: .venv/bench.installed
	$(BIN)/python -m experiments.benchmarks

gallery: .venv/base.installed
	$(BIN)/python -m experiments.gallery

docs: .venv/docs.installed
	rm -rf build/manual
	mkdir -p build/manual
	cp -R README.md docs figures build/manual
	$(BIN)/mkdocs build --strict

# The tests again, with the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/lowest.installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python build/lowest --resolution lowest-direct --no-deps --extra dask pyproject.toml -o build/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python build/lowest --constraint build/lowest/pins.txt --editable ".[test]"
	build/lowest/bin/pytest -q -n auto

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

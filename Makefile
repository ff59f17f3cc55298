PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DEV := .venv/installed-dev

.PHONY: demo test lint

demo: $(INSTALLED)
	$(BIN)/gridlet run islanding-street

test: $(DEV)
	$(BIN)/pytest -q -n auto --maxprocesses 4

# mypy finds the package through a link, so that the checkout may have any name.
lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .cache/mypy && ln -sfn ../.. .cache/mypy/gridlet
	cd .cache/mypy && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p gridlet
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(DEV): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(INSTALLED)

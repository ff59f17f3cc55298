PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DEV := .venv/installed-dev
SCENARIOS ?= 200
SCHEDULES ?= 1000
SECONDS ?= 60
# The tests start hundreds of processes, and each would compile the whole source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint test-docker test-browser soak fuzz bench docs

demo: $(INSTALLED)
	$(BIN)/gridlet run islanding-street

# Many tests wait for other processes, so even two cores keep four workers busy.
test: $(DEV)
	$(BIN)/pytest -q -n 4 --dist worksteal

test-slow: $(DEV)
	$(BIN)/pytest -q -n 4 --dist worksteal -m slow

# mypy finds the package through a link, so that the checkout may have any name.
lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .cache/mypy && ln -sfn ../.. .cache/mypy/gridlet
	cd .cache/mypy && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p gridlet
	$(BIN)/lint-imports

# make test-docker ONLY=checkout selects tests as pytest's -k does.
test-docker: $(DEV)
	scripts/test_docker.sh $(BIN)/python $(if $(ONLY),-k "$(ONLY)")

test-browser: $(DEV)
	$(BIN)/pytest -q -m browser

# make soak SCENARIOS=500 SCHEDULES=5000, or MINUTES=30 in place of the schedules
soak: $(DEV)
	$(BIN)/python tests/soak.py --scenarios $(SCENARIOS) $(if $(SEED),--seed $(SEED))
	$(BIN)/python tests/soak.py $(if $(MINUTES),--minutes $(MINUTES),--schedules $(SCHEDULES)) $(if $(SEED),--seed $(SEED))

fuzz: $(DEV)
	$(BIN)/python scripts/fuzz.py $(SECONDS)

bench: $(DEV)
	$(BIN)/python benchmarks/bench.py $(ONLY)

docs: $(INSTALLED)
	$(BIN)/python scripts/protocol_page.py docs/protocol.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(DEV): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(INSTALLED)

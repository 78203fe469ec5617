PYTHON ?= python3
BIN := .venv/bin
# Many tests only wait, so even two cores keep four workers busy.
WORKERS ?= 4

.PHONY: sweep ui test figures lint docs

sweep: .venv/.run
	$(BIN)/phasectl sweep -c configs/first-sweep.yaml

ui: .venv/.run
	$(BIN)/phasectl ui -c configs/first-sweep.yaml

test: .venv/.test
	$(BIN)/pytest -n $(WORKERS) --maxschedchunk 12 -m "not figures"

figures: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses $(WORKERS) --maxschedchunk 1 -m figures --timeout 1200

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers auto
	$(BIN)/lint-imports

docs: .venv/.run
	$(BIN)/python docs/make_warnings.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	@touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[$*]"
	@touch $@

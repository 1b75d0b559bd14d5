PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick lint site bench chaos twin schemas

demo: .venv/.product
	$(BIN)/rueda demo $(ARGS)

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

test-quick: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist loadfile -m "not kafka and not slow" $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/.dev
	$(BIN)/mkdocs build

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

chaos: .venv/.dev
	$(BIN)/python -m tests.chaos $(ARGS)

twin: .venv/.dev
	$(BIN)/python -m tests.twin $(ARGS)

schemas: .venv/.product
	$(BIN)/python -m rueda_schemas.asyncapi > schemas/asyncapi.json

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rueda needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Rueda in .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	@$(BIN)/python -m compileall -q rueda libs schemas services
	@touch $@

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Rueda and its $* extra in .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	@$(BIN)/python -m compileall -q rueda libs schemas services
	@touch $@

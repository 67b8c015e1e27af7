# Each target makes the environment that it needs. The README has the same steps for Windows.
PYTHON ?= python3
STUDIES ?= bone borehole clutter layers plane_waves ring manual
BIN := .venv/bin
INSTALL := -m pip install --quiet --no-compile --disable-pip-version-check
# Installs leave compiling to the first import, so its bytecode must be kept for the next process.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check bench validate soak

demo: .venv/.installed
	$(BIN)/insonify demo phantom $(ARGS)

test: .venv/.installed-dev
	$(BIN)/pytest -n auto $(ARGS)

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev .venv-peers/.installed
	INSONIFY_PEERS=.venv-peers/bin/python $(BIN)/python benchmarks/run.py $(ARGS)

soak: .venv/.installed-dev
	$(BIN)/python soak/run.py $(ARGS)

validate: .venv/.installed-dev
	@status=0; for study in $(STUDIES); do \
		if [ $$study = manual ]; then INSONIFY_FULL_GUIDES=1 $(BIN)/pytest tests/test_docs.py -k full_size; \
		else $(BIN)/python validation/$$study.py $(ARGS); fi || status=1; \
	done; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".[dev]"
	touch $@ .venv/.installed

.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(INSTALL) -r $<
	touch $@

PYTHON ?= python3
BIN := .venv/bin

# Python compiles each module when it is first used, which is far less work than compiling all that is installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-system lint docs bench

demo: .venv/.core
	$(BIN)/stochuq gap farmer --xhat reference --method adjusted-bootstrap --n-samples 40 --seed 1

test: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal

test-system: .venv/.test .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" STOCHUQ_TEST_SYSTEM=1 $(BIN)/pytest -q -n 2 --dist loadfile -m system

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir site/.doctrees docs site

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py $(if $(SMPS),--smps $(SMPS))

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.bench .venv/.notebooks: .venv/.%: .venv/.core
	$(INSTALL) ".[$*]"
	touch $@

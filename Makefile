PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLAIN_VENV ?= build/plain-venv
TESTS ?= tests

.PHONY: demo test quick test-installed coverage lint bench docs pictures

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/sbml-pathint solve models/sbml/telegraph.xml --time 0.5,2,inf --plot demo.png --out /dev/null

test: $(VENV)/.installed
	$(BIN)/python -m pytest -n 2

quick: $(VENV)/.installed
	$(BIN)/python -m pytest -n 2 -m "not slow"

# The quick tests on what users get: a plain install in a new environment, with the newest dependencies.
# The last line keeps the checkout behind site-packages on the import path, and tests/conftest.py checks that.
test-installed:
	$(PYTHON) -m venv --clear $(PLAIN_VENV)
	$(PLAIN_VENV)/bin/python -m pip install --quiet ".[test]"
	SBML_PATHINT_REQUIRE_INSTALLED=1 PYTHONSAFEPATH=1 $(PLAIN_VENV)/bin/pytest --import-mode=append -n 2 -m "not slow" $(TESTS)

coverage: $(VENV)/.installed
	$(BIN)/python -m pytest -n 2 --cov --cov-report=term:skip-covered --cov-report=html:build/coverage

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/sphinx-build --fail-on-warning --quiet docs build/html

# The pages' own code draws their pictures.
pictures: $(VENV)/.installed
	mkdir -p build
	$(BIN)/python -m pytest tests/project/test_docs.py -k "tutorial or README" --basetemp build/pages
	for picture in docs/pictures/*.png; do find build/pages -name "$${picture##*/}" -exec cp {} $$picture ';'; done

bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint bench docs pictures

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

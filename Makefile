PYTHON ?= python3
VENV ?= .venv
QT ?= all
BIN := $(VENV)/bin

.PHONY: demo test

demo: $(VENV)/demo.stamp
	$(BIN)/python examples/demo.py

test: $(VENV)/test.stamp
	sh .ci/system-packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12 ..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# An editable install holds a copy of the manifest, so a change to it reinstalls too.
$(VENV)/demo.stamp: pyproject.toml napari.yaml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(QT)]"
	touch $@

$(VENV)/test.stamp: pyproject.toml napari.yaml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(QT),test]"
	touch $@

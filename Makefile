PYTHON ?= python3
VENV ?= .venv
QT ?= all
BIN := $(VENV)/bin

# A file's tests stay in one process, as they share cached recordings and viewers.
PYTEST := -m pytest -n 2 --dist loadfile

# What another version of a library can break: files, kernels, odd inputs and the viewer's hooks.
BY_VERSION := tests/io tests/frames tests/models tests/test_compatibility.py \
	$(addprefix tests/saving/test_,other_readers.py round_trip.py save_frames.py playing.py) \
	$(addprefix tests/motion/test_,estimator.py transform.py) tests/pipeline/test_any_input.py \
	$(addprefix tests/viewer/test_,session.py glimpse.py released_names.py)

.PHONY: demo test test-versions test-newest test-lowest

demo: $(VENV)/demo.stamp
	$(BIN)/python examples/demo.py

test: $(VENV)/test.stamp
	sh .ci/system-packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python $(PYTEST)

test-versions: test-newest test-lowest

# These two environments are made anew each time, so that they hold what a user would get today.
test-newest:
	sh .ci/system-packages
	python=$$($(PYTHON) .ci/versions.py newest-python) && "$$python" -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install --quiet --editable ".[$(QT),test]"
	.venv-newest/bin/python $(PYTEST) $(BY_VERSION)

test-lowest:
	sh .ci/system-packages
	python=$$($(PYTHON) .ci/versions.py lowest-python) && "$$python" -m venv --clear .venv-lowest
	$(PYTHON) .ci/versions.py lowest-packages > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet --editable ".[$(QT),test]" \
		--requirement .venv-lowest/floors.txt
	.venv-lowest/bin/python $(PYTEST) $(BY_VERSION)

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

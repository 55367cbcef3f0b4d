PYTHON ?= python3
VENV ?= .venv
# The release that the project is tested with. The package itself accepts a range.
TORCH := torch==2.13.0

.PHONY: benchmarks demo gallery test setup

demo: setup
	$(VENV)/bin/femsets solve cases/bearing-housing.toml

# The tests' networks are too small to use a second thread, so each core gets a process.
test: setup
	OMP_NUM_THREADS=1 $(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# For some cases, or less time: make gallery GALLERY="kirsch --share 0.25 --jobs 2"
gallery: setup
	$(VENV)/bin/python tests/benchmarks/gallery.py $(GALLERY)

# About 45 minutes, on a machine that does nothing else.
benchmarks: setup
	$(VENV)/bin/python -m pip install --disable-pip-version-check "$(TORCH)" --editable ".[benchmarks]"
	$(VENV)/bin/python tests/benchmarks/step.py
	$(VENV)/bin/python tests/benchmarks/peer.py
	$(VENV)/bin/python tests/benchmarks/design_range.py

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml Makefile
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --disable-pip-version-check "$(TORCH)" --editable ".[dev]"
	touch $@

# Each target sets up what it needs in .venv.
#
#   make demo    the whole service on a simulated network    make demo ARGS="--port 8080"
#   make test    the tests                                   make test ARGS="tests/models -x"
#   make lint    style, types and the layering of the package
#   make bench   speed, beside RTKLIB's                      make bench ARGS=rover
#   make results measure the manual's figures anew           make results ARGS="near frames"
#
# PYTHON=/path/to/python chooses the interpreter for a new .venv.

VENV := .venv
BIN := $(VENV)/bin
ARGS :=
CANDIDATES := $(if $(PYTHON),"$(PYTHON)",python3 python3.14 python3.13 python3.12 python3.11 python)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
RECIPE := $(VENV)/.made pyproject.toml constraints.txt

.PHONY: install demo test lint bench results
.NOTPARALLEL:

install: $(VENV)/.installed

demo: $(VENV)/.installed
	@exec $(BIN)/narrowlane demo $(ARGS)

test: $(VENV)/.installed-test
	@$(BIN)/python -m narrowlane.cli.warm
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	@$(BIN)/python -m narrowlane.cli.warm
	$(BIN)/python benchmarks/speed.py $(ARGS)

results: $(VENV)/.installed-test
	@$(BIN)/python -m narrowlane.cli.warm
	$(BIN)/python benchmarks/results.py $(ARGS)

$(VENV)/.installed: $(RECIPE)
	@echo "Installing Narrowlane into $(VENV); the first time takes a minute or two."
	@$(INSTALL) --editable .
	@$(BIN)/python -m compileall -q service
	@touch $@

$(VENV)/.installed-%: $(RECIPE)
	@echo "Installing Narrowlane and its $* tools into $(VENV); the first time takes a minute or two."
	@$(INSTALL) --editable ".[$*]"
	@$(BIN)/python -m compileall -q service
	@touch $@ $(VENV)/.installed

$(VENV)/.made:
	@$(BIN)/python -c 'import pip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && exit; \
	for python in $(CANDIDATES); do \
	    "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue; \
	    "$$python" -c 'import ensurepip, venv' 2>/dev/null || { lacking=$$python; continue; }; \
	    exec "$$python" -m venv --clear $(VENV); \
	done; \
	if [ -n "$$lacking" ]; then \
	    echo "error: $$lacking cannot make a virtual environment." \
	        "On Debian or Ubuntu, install python3-venv." >&2; \
	else \
	    echo "error: Narrowlane needs Python 3.11 or newer, and found" \
	        "$$($(or $(PYTHON),python3) --version 2>/dev/null || echo none)." \
	        "Install one, or name it: make PYTHON=/path/to/python3" >&2; \
	fi; \
	exit 1
	@touch $@

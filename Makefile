PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test lint bench

demo: .venv/runtime
	$(BIN)/beamloop demo

test: .venv/dev debian-libiio0 debian-libhamlib-utils debian-gcc debian-git debian-chromium debian-chromium-driver
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

BENCHMARKS := published seeds verdicts large_grids size_limits speed footprint readers closed_loop quick_calibration switched_loop tracking long_scan faults left_over

bench: .venv/bench debian-libiio0
	set -e; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py; done

$(BIN)/pip:
	$(PYTHON) -c "import ensurepip" 2>/dev/null || $(MAKE) debian-python3-venv
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/dev .venv/bench: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(INSTALL) ".[$(@F)]"
	touch $@

# Where there is no apt, install the package's equivalent by hand.
debian-%:
	@if command -v apt-get >/dev/null && ! dpkg-query -W -f '$${Status}' $* 2>/dev/null | grep -q "ok installed"; then \
		$(SUDO) apt-get update -qq && $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes $*; \
	fi

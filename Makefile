# Every target sets up what it needs. README.md lists them.

TOPO ?= grid5
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed

# sudo resets PATH, so a Python of the caller's own is looked for too.
CALLER_HOME := $(shell getent passwd "$${SUDO_USER:-$$(id -un)}" | cut -d: -f6)
PYTHONS := $(PYTHON) python3 python3.13 python3.12 python3.11 \
	$(wildcard $(CALLER_HOME)/.pyenv/versions/3.*/bin/python3)

ifdef SUDO_UID
export PYTHONDONTWRITEBYTECODE := 1
endif

flag = $(if $($(1)),--$(2) '$($(1))')
RUN_FLAGS = $(call flag,SCHEME,scheme) $(call flag,BER,ber) $(call flag,DURATION,duration) \
	$(call flag,SEED,seed) $(call flag,ROUTING,routing) $(call flag,OUT,out)

.PHONY: install emulate simulate compare reproduce test test-vm test-install fuzz bench lint

install: $(INSTALLED)

emulate: $(INSTALLED)
	@$(BIN)/flexonc emulate '$(TOPO)' $(strip $(RUN_FLAGS) $(call flag,MEDIUM,medium))

simulate: $(INSTALLED)
	@$(BIN)/flexonc simulate '$(TOPO)' $(strip $(RUN_FLAGS))

compare: $(INSTALLED)
	@$(BIN)/flexonc compare '$(TOPO)' $(strip $(call flag,BER,ber) $(call flag,DURATION,duration) \
		$(call flag,SEEDS,seeds) $(call flag,ROUTING,routing) $(call flag,OUT,out))

reproduce: $(INSTALLED)
	@$(BIN)/flexonc reproduce $(call flag,OUT,out)

test: $(INSTALLED)
	$(BIN)/pytest -n auto

test-vm: $(INSTALLED)
	$(BIN)/pytest tests/vm

test-install: $(INSTALLED)
	tests/install.sh

fuzz: $(INSTALLED)
	$(BIN)/pip install --quiet atheris
	for target in frames updates envelopes commands scenarios maps; do \
		$(BIN)/python tests/fuzz/run.py $$target || exit; done

bench: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python -m benchmarks.speed $(ROWS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

$(INSTALLED): pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV)"
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@$(BIN)/python -m compileall -q daemon emulator
	@touch $@
ifdef SUDO_UID
	@find $(VENV) daemon emulator -user root \( -path '$(VENV)*' -o -path '*/__pycache__*' \) \
		-exec chown -h $(SUDO_UID):$(SUDO_GID) {} +
endif

# Debian ships Python without the part of venv that brings pip. Root can add it.
$(BIN)/pip:
	@usable() { for python in $(PYTHONS); do \
		$$python -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
		&& return; done; false; }; \
	usable || { [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null \
		&& echo "Installing python3-venv" && apt-get -qq update \
		&& apt-get -qq install python3-venv >/dev/null && usable; } \
	|| { echo "FlexONC needs Python 3.11 or later with venv (Debian: apt install python3-venv)." \
		"Name one with PYTHON=/path/to/python3." >&2; exit 2; }; \
	$$python -m venv $(VENV)

PYTHON ?= python3
VENV ?= .venv
BIN ?= $(VENV)/bin
READY ?= $(VENV)/ready

.PHONY: demo test test-slow lint bench

demo: $(READY)
	@$(BIN)/jaxgate compare hh1952 --model bubble,bubble-thermal,hh \
		--max-open 0.9 --also-free reform_charge --out results/hh1952

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadgroup --no-loadscope-reorder -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks

$(VENV)/ready: pyproject.toml
	@echo "Installing into $(VENV), which takes a minute or two."
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --editable '.[dev]' >$(VENV)/install.log 2>&1 || { cat $(VENV)/install.log; exit 1; }
	@touch $@

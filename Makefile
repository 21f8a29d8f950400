PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint validate bench

demo: $(VENV)/.runtime
	$(BIN)/jaxgreeks greeks barrier --option put --barrier-type down-and-in --spot 100 \
		--barrier 95 --rebate 3 --strike 90,100,110 --expiry 0.25,0.5 --vol 0.3 --rate 0.08 \
		--div-yield 0.04
	$(BIN)/jaxgreeks risk examples/book.csv --market examples/market.csv --as-of 2027-01-04 \
		--units desk
	$(BIN)/jaxgreeks risk examples/desk.csv --market examples/market --as-of 2027-01-04 \
		--units desk --which delta,vega --currency USD --buckets
	$(BIN)/jaxgreeks report examples/desk.csv --market examples/market_next_day \
		--before examples/market --as-of 2027-01-05 --units desk --currency USD --output risk.html

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

validate: $(VENV)/.dev
	$(BIN)/python -m validation

# `make bench ALSO=python3.13` measures under a second Python too, and so under its JAX.
bench: $(VENV)/.bench
	$(if $(ALSO),$(MAKE) PYTHON=$(ALSO) VENV=.venv-also .venv-also/.bench)
	$(BIN)/python -m validation.bench $(if $(ALSO),--also .venv-also/bin/python)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxgreeks needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ $(VENV)/.runtime

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/pip install -q --group bench
	touch $@

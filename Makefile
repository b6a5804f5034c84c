PYTHON ?= python3
UV ?= $(shell command -v uv)
BIN := .venv/bin
# A notebook's cells must stay with one worker, hence loadscope.
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadscope

ifneq ($(UV),)
VENV = "$(UV)" venv --allow-existing --python "$(PYTHON)" $(1)
INSTALL = "$(UV)" pip install --compile-bytecode --python $(1)
else
VENV = "$(PYTHON)" -m venv $(1)
INSTALL = $(1)/bin/python -m pip install
endif

.PHONY: setup lab test test-quick test-system notebooks site bench pins

setup: .venv/ready

.venv/ready: requirements.txt pyproject.toml
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=/path/to/python")'
	$(call VENV,.venv)
	$(call INSTALL,.venv) --requirement requirements.txt
	$(call INSTALL,.venv) --no-deps --editable .
	touch $@

.venv/ready-to-test: .venv/ready requirements-test.txt
	$(call VENV,.venv)
	$(call INSTALL,.venv) --requirement requirements-test.txt
	touch $@

.venv/ready-to-publish: .venv/ready requirements-site.txt
	$(call VENV,.venv)
	$(call INSTALL,.venv) --requirement requirements-site.txt
	touch $@

lab: setup
	$(BIN)/tbutils lab .

# The core, from a model's text to R0 and a likelihood, and the released names.
QUICK := tests/model/test_model.py tests/analysis/test_r0.py tests/simulation tests/claims \
	tests/fitting/test_effective_number.py tests/released tests/test_papers.py tests/test_readability.py
test-quick: .venv/ready-to-test
	$(BIN)/ruff check .
	$(BIN)/lint-imports --no-logo
	$(PYTEST) --quiet $(QUICK)

test: .venv/ready-to-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check tbutils tests benchmarks docs/book
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(PYTEST) --nbval --nbval-current-env --ignore tests/system notebooks tests

# JupyterLab and the book in a browser, the installed package, and the notebooks of earlier releases.
test-system: .venv/ready-to-test site
	$(PYTEST) tests/system

notebooks: setup
	$(BIN)/tbutils run .

# The book, in site/. Nothing is executed, and any warning or broken link fails it.
site: .venv/ready-to-publish
	rm -rf site .site-build
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/book \
		--doctree-dir .site-build/trees . .site-build/html
	mv .site-build/html site
	rm -rf .site-build

.venv-peers/ready: benchmarks/peers.txt
	$(call VENV,.venv-peers)
	$(call INSTALL,.venv-peers) --requirement benchmarks/peers.txt
	touch $@

# make bench WHO=folder also forecasts real countries, from WHO's two files in that folder.
bench: .venv/ready-to-test .venv-peers/ready
	$(BIN)/python benchmarks/start_up.py
	$(BIN)/python benchmarks/ensembles.py .venv-peers/bin/python
	$(BIN)/python benchmarks/control.py .venv-peers/bin/python
	$(BIN)/python benchmarks/interactive.py
	$(BIN)/python benchmarks/sliders.py
	$(BIN)/python benchmarks/tables.py
	$(BIN)/python benchmarks/notebooks.py
	$(BIN)/python benchmarks/large_models.py
	$(BIN)/python benchmarks/interval_coverage.py
	$(if $(WHO),$(BIN)/python benchmarks/forecasts.py $(WHO)/TB_notifications*.csv $(WHO)/TB_burden_countries*.csv)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
PIN := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
pins:
	$(PIN) -o requirements.txt
	$(PIN) --extra test --constraint requirements.txt -o requirements-test.txt
	$(PIN) --extra site --constraint requirements-test.txt -o requirements-site.txt

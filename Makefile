PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup lab test notebooks bench pins

setup: .venv/ready

.venv/ready: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

lab: setup
	$(BIN)/tbutils lab .

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check tbutils tests benchmarks
	$(BIN)/mypy
	$(BIN)/pytest --nbval --nbval-current-env notebooks tests

notebooks: setup
	$(BIN)/tbutils run .

.venv-peers/ready: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	touch $@

bench: setup .venv-peers/ready
	$(BIN)/python benchmarks/ensembles.py .venv-peers/bin/python
	$(BIN)/python benchmarks/interactive.py
	$(BIN)/python benchmarks/interval_coverage.py

# Needs uv. Run it after changing the dependencies in pyproject.toml.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra test pyproject.toml -o requirements.txt

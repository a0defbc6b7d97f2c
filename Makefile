PYTHON ?= python3
BIN := .venv/bin

ifneq ($(wildcard ../shared/data),)
export POLYNYA_DATA ?= $(abspath ../shared/data)
endif

.PHONY: run test lint benchmarks studies

run: .venv/installed
	$(BIN)/streamlit run app.py

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

# mypy needs the checkout under its import name, so it gets a copy laid out like the installed package.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/polynya
	cp -R core pages app.py build/typed/polynya && cp polynya.py build/typed/polynya/__init__.py
	cp -R benchmarks examples build/typed
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache polynya benchmarks examples

benchmarks: .venv/installed-dev
	$(BIN)/pip install gpboost==1.8.0
	$(BIN)/python -m benchmarks

studies: .venv/installed
	$(BIN)/python -m benchmarks studies

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: requirements.txt | $(BIN)/python
	$(BIN)/pip install -r requirements.txt
	touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(BIN)/pip install -r requirements-dev.txt
	touch $@

PYTHON ?= python3
BIN := .venv/bin

ifneq ($(wildcard ../shared/data),)
export POLYNYA_DATA ?= $(abspath ../shared/data)
endif

.PHONY: run test lint benchmarks studies wheels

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
	$(BIN)/pip install gpboost==1.8.0 pydineof==0.1.1 sbi==0.28.1
	$(BIN)/python -m benchmarks

studies: .venv/installed
	$(BIN)/python -m benchmarks studies

# Every pin must have a wheel on every supported system.
wheels: | $(BIN)/python
	$(BIN)/pip install -q uv
	for system in aarch64-apple-darwin x86_64-pc-windows-msvc x86_64-manylinux_2_28 aarch64-manylinux_2_28; do \
	  for python in 3.11 3.12 3.13 3.14; do \
	    echo "$$system $$python"; \
	    MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile -q --only-binary :all: --python-platform $$system \
	      --python-version $$python requirements.txt > /dev/null || exit 1; \
	  done; \
	done

$(BIN)/python:
	@$(PYTHON) .ci/supported.py
	$(PYTHON) -m venv .venv

.venv/installed: requirements.txt | $(BIN)/python
	$(BIN)/pip install -r requirements.txt
	touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(BIN)/pip install -r requirements-dev.txt
	touch $@

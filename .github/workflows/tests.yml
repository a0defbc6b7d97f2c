name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python .ci/supported.py
      - run: "python -m pip install --only-binary=:all: -r requirements.txt"
      - run: python -m pip install -r requirements-dev.txt
      # With CI set, a skipped test fails. These machines lack the real data.
      - run: CI= python -m pytest -n 2 --dist loadfile

name: Tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # New releases of libraries can break us without any commit here.
    - cron: "0 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  pinned:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last one is the default `python`.
          python-version: |
            3.14
            3.11
      - run: bash .ci/run

  matrix:
    name: ${{ matrix.set }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        set: [oldest, newest]
        include:
          - { set: oldest, python: "3.11" }
          - { set: newest, python: "3.14" }
          - { os: ubuntu-latest, set: "3.11", python: "3.11" }
          - { os: ubuntu-latest, set: "3.12", python: "3.12" }
          - { os: ubuntu-latest, set: "3.13", python: "3.13" }
    steps:
      - name: Check out links as links, and scripts with Unix line endings
        run: |
          git config --global core.symlinks true
          git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install software OpenGL, which napari needs
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: bash scripts/matrix ${{ matrix.set }} -- -q

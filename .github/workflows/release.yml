name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  # Where the README's links and pictures point in the description for PyPI.
  REPOSITORY_URL: ${{ github.server_url }}/${{ github.repository }}

jobs:
  wheels:
    needs: sdist
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2022]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v3
        if: runner.os == 'macOS'
      - name: Build and test, as pyproject.toml says
        shell: bash
        run: |
          python .ci/absolute_links.py "$REPOSITORY_URL" "$GITHUB_SHA"
          python -m pip install cibuildwheel abi3audit
          python -m cibuildwheel --output-dir dist
          python -m abi3audit --strict dist/*.whl
      - uses: actions/upload-artifact@v7
        with:
          name: dist-${{ matrix.os }}
          path: dist/*.whl

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
      - run: python3 .ci/absolute_links.py "$REPOSITORY_URL" "$GITHUB_SHA"
      - run: pipx run build --sdist
      - name: Check that the tag names the version in meson.build
        if: github.ref_type == 'tag'
        run: ls "dist/psnp_fast-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v7
        with:
          name: dist-source
          path: dist/*.tar.gz

  publish:
    if: startsWith(github.ref, 'refs/tags/')
    needs: [wheels, sdist]
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - uses: pypa/gh-action-pypi-publish@release/v1

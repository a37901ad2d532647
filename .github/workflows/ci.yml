name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          # The release guard takes the released tests from the history.
          fetch-depth: 0
          persist-credentials: false
      - name: Install the Rust of rust-version in Cargo.toml
        run: |
          version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal --component clippy,rustfmt
          rustup default "$version"
      - name: Let the tests that run as root without capabilities reach the checkout
        run: chmod o+x "$HOME"
      - run: .ci/run

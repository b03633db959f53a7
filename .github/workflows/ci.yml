name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    env:
      # The tests start, kill and restart their own containers, so these cannot be service containers.
      STATEKEEP_REDIS_IMAGE: redis:7.4.2-bookworm
      STATEKEEP_AEROSPIKE_IMAGE: aerospike:ce-8.1.0.3_1
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          cache: npm
      # The runner has the rest of what the peers need: Docker, Java 17, Maven and Python.
      - uses: actions/cache@v5
        with:
          path: ~/.cache/statekeep-ci
          key: peers-${{ hashFiles('.ci/**') }}
      # Without its image, the Aerospike tests would be skipped.
      - run: docker pull "$STATEKEEP_REDIS_IMAGE" && docker pull "$STATEKEEP_AEROSPIKE_IMAGE"
      - run: .ci/run

  # With the slow files too, which .ci/run has no time for on these releases.
  unit-tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        node: [22, 24]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          cache: npm
      - run: .ci/unit-tests-on-node ${{ matrix.node }}

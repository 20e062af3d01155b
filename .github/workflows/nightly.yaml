name: Nightly
on:
  schedule:
  - cron: "17 2 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  long:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        target: [test-long, chaos, soak]
    steps:
    - uses: actions/checkout@v5
      with:
        # The upgrade test builds the last release.
        fetch-depth: 0
    - uses: actions/setup-go@v6
      with:
        go-version-file: go.mod
        cache-dependency-path: "**/go.sum"
    - uses: actions/cache@v4
      with:
        path: ~/.cache/outhook
        key: control-planes-${{ matrix.target }}-${{ hashFiles('hack/controlplane/go.sum', 'hack/apiserver-*/go.sum') }}
    - run: make ${{ matrix.target }}

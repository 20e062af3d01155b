name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    steps:
    - uses: actions/checkout@v5
    - uses: actions/setup-go@v6
      with:
        go-version-file: go.mod
        cache-dependency-path: "**/go.sum"
    - uses: actions/cache@v4
      with:
        path: ~/.cache/outhook
        key: control-plane-${{ hashFiles('hack/controlplane/go.sum') }}
    - run: .ci/run
  e2e:
    runs-on: ubuntu-latest
    env:
      IMG: localhost/outhook:e2e
      PEERS_IMG: localhost/outhook-e2e-peers:dev
    steps:
    - uses: actions/checkout@v5
    - uses: actions/setup-go@v6
      with:
        go-version-file: go.mod
        cache-dependency-path: "**/go.sum"
    - uses: helm/kind-action@v1
      with:
        cluster_name: outhook
    - name: Build and load the images
      run: |
        make docker-build e2e-peers
        docker build --file test/e2e/Dockerfile --tag "$PEERS_IMG" bin/e2e
        kind load docker-image --name outhook "$IMG" "$PEERS_IMG"
    - name: Start a database on the cluster's network
      run: |
        docker run --detach --name postgres --network kind --env POSTGRES_PASSWORD=e2e postgres:17
        address=$(docker inspect --format '{{.NetworkSettings.Networks.kind.IPAddress}}' postgres)
        echo "E2E_DATABASE_URL=postgresql://postgres:e2e@$address/postgres" >>"$GITHUB_ENV"
    - run: KUBECONFIG=~/.kube/config make test-e2e

VERSION ?= $(shell git describe --tags --match 'v*' 2>/dev/null || echo dev)
IMG ?= ghcr.io/outhook/outhook:$(VERSION)
LDFLAGS := -s -w -X github.com/outhook/outhook/internal/util/version.stamped=$(VERSION)

export CGO_ENABLED := 0
export PATH := $(CURDIR)/bin/programs/bin:$(PATH)

.DEFAULT_GOAL := help
.PHONY: help
help: ## List the targets.
	@awk -F':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-18s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

.PHONY: demo
demo: $(if $(filter-out 0,$(DATABASE)),postgres) control-plane build ## Show Outhook on a local control plane, until Ctrl-C. DATABASE=1 adds PostgreSQL and the portal.
	go build -o bin/demo ./hack/demo
	@exec bin/demo $(if $(filter-out 0,$(DATABASE)),-database)

.PHONY: build
build: ## Build bin/manager, bin/portal and bin/kubectl-outhook.
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

.PHONY: control-plane
control-plane: ## Provide etcd, kube-apiserver and kubectl in bin/k8s. K8S=1.32 picks the oldest API server.
	@hack/control-plane.sh $(K8S)

# Specs spend half their time waiting, so there are two of Ginkgo's processes for each core.
PROCS ?= $(shell n=$$(getconf _NPROCESSORS_ONLN); echo $$((n > 4 ? 8 : 2 * n)))
SPECS := bin/ginkgo --procs=$(PROCS) --timeout=2h --fail-on-empty --fail-on-pending

.PHONY: test
test: test-unit test-integration ## Run the tests that take minutes. It installs what they need.

.PHONY: test-unit
test-unit: ## Run only the tests that need no control plane, under the race detector.
	@hack/programs.sh cc
	CGO_ENABLED=1 go test -race -count=1 ./api/... ./cmd/... ./internal/... ./pkg/... ./test/cluster

.PHONY: test-integration
test-integration: test-tools ## Run only the specs against a real API server. FOCUS=FIFO picks some, and K8S=1.32 the oldest Kubernetes.
	$(SPECS) --label-filter='!long' --focus='$(FOCUS)' ./test/integration

.PHONY: test-long
test-long: test-tools bin/apidiff ## Run what is slow by nature: every spec under the race detector, soak, chaos, the upgrade, the demo, and the oldest Kubernetes.
	CGO_ENABLED=1 $(SPECS) --race ./test/integration
	go test -p 1 -count=1 -timeout 1h ./test/chaos ./test/soak ./test/compat ./test/demo
	$(MAKE) test-integration K8S=1.32

.PHONY: programs
programs: ## Install the programs that the tests need and this machine lacks.
	@hack/programs.sh

.PHONY: postgres
postgres:
	@hack/programs.sh postgresql pgrep

NODE_PEERS := test/integration/testdata/node
BROWSER := test/browser
NODE_MODULES := $(NODE_PEERS)/node_modules $(BROWSER)/node_modules

.PHONY: test-tools
test-tools: programs control-plane build bin/ginkgo bin/helm bin/nats-server-2.9 $(NODE_MODULES) ## Provide all that the specs need, so that go test can run them.

$(NODE_MODULES): %/node_modules: %/package-lock.json
	@hack/programs.sh node
	npm ci --prefix $* --ignore-scripts --no-audit --no-fund

.PHONY: test-browser
test-browser: test-tools ## Run only the tests of the portal's pages, all of them, in Chromium.
	bin/ginkgo -v --silence-skips --label-filter=browser ./test/integration

.PHONY: screenshots
screenshots: postgres control-plane build $(BROWSER)/node_modules ## Picture each of the portal's pages in bin/screenshots, and renew the README's.
	go run ./hack/demo -screenshots bin/screenshots
	cp bin/screenshots/readme.png docs/portal.png

PEERS_IMG ?= localhost/outhook-e2e-peers:dev

.PHONY: e2e-peers
e2e-peers: ## Build the programs that test-e2e runs in Pods. Their image is test/e2e/Dockerfile.
	GOOS=linux go build -o bin/e2e/ ./test/e2e/peer ./examples/...

.PHONY: test-e2e
test-e2e: build bin/helm ## Install and test $(IMG) on the cluster that KUBECONFIG names, which must have it and $(PEERS_IMG).
	go test -tags e2e ./test/e2e -count=1 -v -ginkgo.v -timeout 40m -image $(IMG) -peers-image $(PEERS_IMG) -database-url '$(E2E_DATABASE_URL)'

.PHONY: bench
bench: postgres control-plane build ## Measure speed and memory against their baselines. BENCH=throughput picks cases.
	go run ./test/bench $(BENCH)

SEED ?= 1

.PHONY: chaos
chaos: postgres control-plane build ## Publish 10,000 events in each mode, and 200,000 with a database, while processes are killed. SEED=2 varies it.
	go test ./test/chaos -count=1 -v -ginkgo.v -timeout 60m -events 10000 -records 200000 -seed $(SEED)

FLOOD ?= 10m

.PHONY: soak
soak: postgres control-plane build ## Run weeks of life in minutes, large events at full speed for FLOOD, and a database under retention.
	go test ./test/soak -count=1 -v -ginkgo.v -timeout 3h -ginkgo.timeout 3h -deliveries 100000 -flood $(FLOOD) -retention 30s

FUZZTIME ?= 3m

.PHONY: fuzz
fuzz: ## Fuzz the parsers, each for FUZZTIME.
	go test ./internal/event -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./internal/event -run '^$$' -fuzz FuzzFile -fuzztime $(FUZZTIME)
	go test ./internal/endpoint -run '^$$' -fuzz FuzzParseRetryAfter -fuzztime $(FUZZTIME)

.PHONY: lint
lint: bin/golangci-lint lint-js ## Type-check, vet and lint all code.
	go build ./...
	go vet -tags e2e ./...
	bin/golangci-lint run

.PHONY: lint-js
lint-js: $(NODE_MODULES) ## Type-check and lint only the JavaScript.
	$(BROWSER)/node_modules/.bin/eslint --config $(BROWSER)/eslint.config.js --max-warnings 0 internal test
	for project in internal/portal/web $(BROWSER) $(NODE_PEERS); do $(BROWSER)/node_modules/.bin/tsc --project $$project || exit; done

.PHONY: generate
generate: bin/controller-gen bin/crd-ref-docs bin/sqlc ## Generate the database's queries, deep copies, CRDs, RBAC, the chart's copies of them, and the API reference.
	bin/sqlc generate --file internal/store/database/sqlc.yaml
	bin/controller-gen object crd rbac:roleName=outhook-manager paths='./api/v1alpha1;./internal/...' \
		output:crd:dir=config/crd/bases output:rbac:dir=config/rbac
	bin/controller-gen object crd paths=./api/history/... output:crd:dir=internal/server/history/schema
	bin/crd-ref-docs --source-path=api --config=hack/api-reference.yaml --renderer=markdown --log-level=error --output-path=docs/api.md
	rm -f charts/outhook/generated/*
	cp $(filter-out %/kustomization.yaml %/namespace.yaml,$(wildcard $(foreach dir,rbac manager default database portal prometheus,config/$(dir)/*))) \
		config/crd/bases/* charts/outhook/generated/

.PHONY: verify-generated
verify-generated: ## Fail if a generated file or go.mod is out of date.
	@hack/verify-generated.sh

.PHONY: docker-build
docker-build: ## Build the image $(IMG).
	docker build --build-arg VERSION=$(VERSION) -t $(IMG) .

.PHONY: build-installer
build-installer: bin/kustomize ## Write install.yaml, install-with-database.yaml and portal.yaml to dist/, for the image $(IMG).
	mkdir -p dist
	bin/kustomize build config/default -o dist/install.yaml
	bin/kustomize build config/database -o dist/install-with-database.yaml
	bin/kustomize build config/portal -o dist/portal.yaml
	sed -i.bak 's|image: ghcr.io/outhook/outhook:dev|image: $(IMG)|' dist/install*.yaml dist/portal.yaml && rm dist/*.yaml.bak

CHART_DIR ?= dist

.PHONY: chart
chart: bin/helm ## Package the chart of the release $(VERSION), for the image $(IMG).
	hack/package-chart.sh '$(VERSION)' '$(IMG)' '$(CHART_DIR)'

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

.PHONY: dist
dist: build-installer chart ## Write the files of the release $(VERSION) to dist/.
	hack/dist-plugin.sh '$(LDFLAGS)' $(PLATFORMS)
	cd dist && rm -f checksums.txt && sha256sum * >checksums.txt

bin/ginkgo: go.mod
	go build -o $@ github.com/onsi/ginkgo/v2/ginkgo

bin/controller-gen: hack/tools/go.mod
	go -C hack/tools build -o $(CURDIR)/$@ sigs.k8s.io/controller-tools/cmd/controller-gen

bin/crd-ref-docs: hack/tools/go.mod
	go -C hack/tools build -o $(CURDIR)/$@ github.com/elastic/crd-ref-docs

bin/setup-envtest: hack/tools/go.mod
	go -C hack/tools build -o $(CURDIR)/$@ sigs.k8s.io/controller-runtime/tools/setup-envtest

bin/apidiff: hack/tools/go.mod
	go -C hack/tools build -o $(CURDIR)/$@ golang.org/x/exp/cmd/apidiff

bin/kustomize: hack/tools/go.mod
	go -C hack/tools build -o $(CURDIR)/$@ sigs.k8s.io/kustomize/kustomize/v5

bin/sqlc: hack/sqlc/go.mod
	go -C hack/sqlc build -o $(CURDIR)/$@ github.com/sqlc-dev/sqlc/cmd/sqlc

bin/helm: hack/helm/go.mod
	go -C hack/helm build -o $(CURDIR)/$@ helm.sh/helm/v4/cmd/helm

bin/nats-server-2.9: hack/oldnats/go.mod
	go -C hack/oldnats build -o $(CURDIR)/$@ github.com/nats-io/nats-server/v2

bin/golangci-lint: hack/lint/go.mod
	go -C hack/lint build -o $(CURDIR)/$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

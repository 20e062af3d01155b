version: "2"
run:
  timeout: 30m
  build-tags: [e2e]
linters:
  default: standard
  enable:
  - bodyclose
  - copyloopvar
  - depguard
  - errorlint
  - ginkgolinter
  - gocyclo
  - misspell
  - modernize
  - nolintlint
  - revive
  - unconvert
  - unparam
  - usestdlibvars
  settings:
    gocyclo:
      min-complexity: 25
    ginkgolinter:
      forbid-focus-container: true
    revive:
      enable-default-rules: true
      rules:
      - name: dot-imports
        arguments:
        - allowedPackages: [github.com/onsi/ginkgo/v2, github.com/onsi/gomega]
    staticcheck:
      dot-import-whitelist: [github.com/onsi/ginkgo/v2, github.com/onsi/gomega]
    depguard:
      rules:
        standard-library-only:
          files: ["**/pkg/webhook/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        no-kubernetes-client:
          files: ["**/internal/delivery/*.go", "**/internal/endpoint/*.go", "**/internal/endpoint/egress/*.go", "**/internal/store/kubernetes/retention/*.go"]
          deny:
          - pkg: sigs.k8s.io/controller-runtime
          - pkg: k8s.io/client-go
        no-fake-client:
          deny:
          - pkg: sigs.k8s.io/controller-runtime/pkg/client/fake
            desc: controllers are tested against a real API server
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/outhook/outhook]
issues:
  max-same-issues: 0
  max-issues-per-linter: 0

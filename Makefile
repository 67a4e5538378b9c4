VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
IMAGE ?= duopool:$(VERSION)
BUILDER ?= docker
# A folder of Workflows with an expected.tsv, for the benchmarks.
CORPUS ?=
# The Kubernetes version of the local cluster, such as 1.30. hack/tool.sh lists the versions and picks the default.
export KUBERNETES_VERSION ?=

# With the flags of hack/tool.sh, Duopool and its tools share one compile of their dependencies. The tag leaves
# out the part of Google's storage client that only its gRPC transport needs, which Duopool does not use.
TAGS := disable_grpc_modules
export GOFLAGS := $(shell go env GOFLAGS) -trimpath -gcflags=all=-dwarf=false -tags=$(TAGS)
export CGO_ENABLED := 0

LDFLAGS := -s -w -X github.com/duopool/duopool/internal/version.versionFromLinker=$(VERSION)
CONTROL_PLANE := etcd kube-apiserver kube-controller-manager kube-scheduler kubectl
CLUSTER_PACKAGES := ./test/chart ./test/integration ./test/upgrade
UNIT_PACKAGES = $(filter-out $(CLUSTER_PACKAGES),$(patsubst github.com/duopool/duopool/%,./%,$(shell go list ./...)))
CONCURRENT_PACKAGES = $(patsubst %/,%,$(sort $(dir $(shell grep -rlE --include='*.go' '^[[:space:]]+go |"sync(/atomic)?"|/errgroup"' .))))
tool = "$$(hack/tool.sh $(1))/$(1)"

.PHONY: help demo cluster build test test-unit test-cluster cover test-install test-manual test-autoscaler test-ecosystem test-release fuzz chaos e2e e2e-short bench bench-solver bench-controller bench-files lint typecheck generate verify dist image release

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-17s %s\n", $$1, $$2 }' Makefile

# GOGC trades memory for a faster compiler. exec lets a signal reach the program, which then cleans up.
demo: ## Run two examples on a local control plane, then clean up
	@GOGC=400 go build -o bin/cluster ./hack/cluster
	@exec bin/cluster -demo

cluster: ## Keep that cluster up until Ctrl-C
	@GOGC=400 go build -o bin/cluster ./hack/cluster
	@exec bin/cluster

build: ## Build the four programs into bin/
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

test: test-unit test-cluster ## Run both of the next two

# The race detector makes a test ten times slower, and can find nothing in a package that has no goroutine and no lock.
test-unit: ## Run each package's own tests; those that use goroutines or locks, with the race detector
	@hack/tool.sh weed >/dev/null
	go test -vet=off -timeout 30m $(filter-out $(CONCURRENT_PACKAGES),$(UNIT_PACKAGES))
	CGO_ENABLED=1 go test -race -vet=off -timeout 30m $(filter $(CONCURRENT_PACKAGES),$(UNIT_PACKAGES))

# Go's cache of results knows neither the cluster's version nor the programs that these tests build.
test-cluster: ## Run the tests that need a control plane, with the race detector
	@hack/tool.sh $(CONTROL_PLANE) helm weed jobset >/dev/null
	CGO_ENABLED=1 go test -race -vet=off -count 1 -timeout 30m $(CLUSTER_PACKAGES)

cover: ## Print each package's coverage by its own tests, and fail if one is under 80%
	@hack/tool.sh weed >/dev/null
	hack/cover.sh

test-install: ## Install the CLI from an archive and with go install, and try each
	test/install.sh

test-manual: ## Run the commands of the tutorial and the how-to guides on `make cluster`
	go test -vet=off -count 1 -timeout 30m -tags $(TAGS),manual ./test/manual

test-autoscaler: ## Run Workflows under real Karpenter, with today's controller and the released one (Linux)
	test/autoscaler/run.sh

test-ecosystem: ## Run with the real Flux, Kueue, Prometheus and containerd 2, and with any user (Linux, root)
	test/ecosystem/run.sh
	test/e2e/run.sh -test.run 'TestOnRealKubelets/(Install|RunnerFromImageVolume|AnyUser|Doctor)$$'

test-release: ## Build a release twice, push it to a local registry, and install from there (Linux, root)
	test/release.sh

FUZZTIME ?= 1m
fuzz: ## Fuzz the reader and the importer, for FUZZTIME each
	go test -vet=off -run '^$$' -fuzz FuzzRead -fuzztime $(FUZZTIME) ./internal/spec/manifest
	go test -vet=off -run '^$$' -fuzz FuzzImport -fuzztime $(FUZZTIME) ./internal/spec/argo

FAULTS ?= 1000
SEED ?= 1
chaos: ## Run the chaos test with FAULTS faults
	go test -vet=off -count 1 -timeout 2h -v -run TestChaos ./test/integration -faults $(FAULTS) -seed $(SEED)

e2e: ## Install with Helm on real kubelets and test there (Linux, root)
	test/e2e/run.sh

e2e-short: ## Only install, run pipelines with values and files, and upgrade
	test/e2e/run.sh -test.short

bench: bench-solver bench-controller bench-files ## Run all benchmarks

bench-solver: ## Measure the solver; CORPUS=dir adds real graphs
	go run ./hack/bench $(if $(CORPUS),-corpus '$(CORPUS)') $(BENCHFLAGS)

bench-controller: ## Measure the controller on the local control plane
	go run ./hack/load

bench-files: ## Time moving files against rclone and aws, if they are installed
	go run ./hack/filebench

# golangci-lint runs go vet too. Each checkout has its own cache, because a shared cache
# replays findings under the paths of other checkouts, which may have been deleted.
lint: ## Run golangci-lint
	GOLANGCI_LINT_CACHE='$(CURDIR)/bin/lint-cache' $(call tool,golangci-lint) run ./...

typecheck: ## Check the types of the web UI's scripts
	$(call tool,tsc) --project hack/tsconfig.json

generate: ## Write the deep-copy code, the CRDs, the RBAC, their copies, the Kustomize component and the field reference
	$(call tool,controller-gen) object crd rbac:roleName=duopool-controller paths='./apis/...;./controllers/...' \
		output:crd:dir=config/crd output:rbac:dir=config/rbac
	hack/sync-manifests.sh
	go run ./hack/kustomize
	$(call tool,crd-ref-docs) --log-level ERROR --source-path apis --config hack/crd-ref-docs/config.yaml --max-depth 20 \
		--renderer markdown --output-path docs/fields.md

verify: ## Fail if a generated file or go.mod is stale, or the released Go API is broken
	hack/verify.sh
	hack/apidiff.sh

dist: ## Build the CLI's archives into dist/
	hack/dist.sh '$(VERSION)' '$(LDFLAGS)'

image: ## Build the container image IMAGE with BUILDER
	$(BUILDER) build --build-arg VERSION='$(VERSION)' -t '$(IMAGE)' .

release: ## Build all that is released from this commit's tag into dist/, for the image REPOSITORY; it publishes nothing
	hack/release.sh

# These targets need only Go and make, on Linux or macOS, and install nothing outside
# this folder and Go's caches. .ci/run is the full check, for Debian.

LINT_VERSION := $(shell sed -n 's/^lint_version=//p' .ci/run)
LINT := $(CURDIR)/.ci/bin/$(LINT_VERSION)/golangci-lint

.PHONY: help build serve test race lint check fmt api docs bench clean

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "%-7s %s\n", $$1, $$2 }' Makefile

build: ## build ./respmux
	go build -o respmux ./cmd/respmux

serve: ## run the server on loopback
	go run ./cmd/respmux serve

test: ## run the tests; those that need an absent program skip
	go test ./...

race: ## run the tests under the race detector
	CGO_ENABLED=1 go test -race ./...

lint: $(LINT) ## run the pinned linter
	"$(LINT)" run ./...
	cd bench && "$(LINT)" run ./...

check: test race lint ## do all three

fmt: ## format the source
	gofmt -w .

api: ## record new exported names in api.txt
	go test ./internal/e2e/project -run API -update

docs: ## write docs/commands.md and docs/settings.md again from the code
	go run ./cmd/respmux routes --format markdown > docs/commands.md.new
	mv docs/commands.md.new docs/commands.md
	go run ./cmd/respmux settings > docs/settings.md.new
	mv docs/settings.md.new docs/settings.md

bench: ## compare SET and GET with Redis; needs Linux, redis-server and redis-benchmark
	cd bench && go run ./compare speed

clean: ## remove what the other targets made
	rm -rf respmux .ci/bin

$(LINT):
	GOBIN="$(dir $(LINT))" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)

# Tools and, where hack/setup had to fetch it, Go itself.
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/holdfast
export PATH := $(CACHE)/go/bin:$(PATH):$(CACHE)/prometheus/usr/bin
export CGO_ENABLED := 0

GO := PATH="$(PATH)" go
LINT := $(CACHE)/tools/golangci-lint-v2.15.0

.PHONY: build setup demo demo-up test unit e2e lint generate bench soak clean

build: setup
	$(GO) build -trimpath -ldflags '-X main.stamped=$(VERSION)' -o bin/holdfast ./cmd/holdfast

setup:
	@hack/setup

demo: build
	@hack/setup hadoop
	@hack/demo

demo-up: build
	@hack/setup hadoop
	@hack/demo up

test: unit e2e

unit: setup
	CGO_ENABLED=1 $(GO) test -race $$($(GO) list ./... | grep -v '/e2e$$\|/cpdp')
	$(GO) test ./cpdp/...

e2e:
	@hack/setup tests
	$(GO) test ./e2e -count=1 -parallel 3 -timeout 22m

lint: setup $(LINT)
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "gofmt would change: $$unformatted"; exit 1; }
	$(GO) build ./...
	$(GO) vet ./...
	$(LINT) run

$(LINT):
	GOBIN=$(@D) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv $(@D)/golangci-lint $@

generate: setup
	GOBIN=$(CACHE)/tools $(GO) install github.com/bufbuild/buf/cmd/buf@v1.75.0
	GOBIN=$(CACHE)/tools $(GO) install google.golang.org/protobuf/cmd/protoc-gen-go connectrpc.com/connect/cmd/protoc-gen-connect-go
	PATH="$(CACHE)/tools:$(PATH)" buf generate

bench:
	@hack/setup tests
	$(GO) test ./cpdp -run '^$$' -bench . -cpu 1 -count 5
	$(GO) test ./e2e -run '^$$' -bench . -benchtime 1x -timeout 2h

soak:
	@hack/setup tests
	$(GO) test ./e2e -count=1 -run 'TestChurn|TestStriped' -churn 5000 -all-policies -timeout 3h -v

clean:
	rm -rf bin dist

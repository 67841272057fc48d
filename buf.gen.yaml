version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/holdfast/holdfast
  - local: protoc-gen-connect-go
    out: .
    opt: [module=github.com/holdfast/holdfast, package_suffix=, simple]

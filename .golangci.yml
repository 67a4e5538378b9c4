version: "2"
run:
  build-tags: [disable_grpc_modules, e2e, manual]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocognit
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    depguard:
      rules:
        placement:
          list-mode: strict
          files: ["**/placement/*.go", "**/placement/**/*.go", "!$test"]
          allow: [$gostd, github.com/duopool/duopool/placement, github.com/duopool/duopool/internal/dispatch]
        dispatch:
          list-mode: strict
          files: ["**/internal/dispatch/*.go", "!$test"]
          allow: [$gostd]
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]

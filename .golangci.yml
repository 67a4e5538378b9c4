version: "2"
run:
  build-tags: [disable_grpc_modules, e2e, manual, autoscaler, ecosystem]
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
        # Imports run one way: base < spec < planning < pod < engine < client < view < cli.
        base:
          files: ["**/internal/kube/*.go", "**/internal/text/*.go", "**/internal/version/*.go", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/spec, desc: &layers "imports run one way; see docs/architecture.md"}
            - {pkg: github.com/duopool/duopool/internal/planning, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/pod, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/engine, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/client, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        spec:
          files: ["**/internal/spec/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/planning, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/pod, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/engine, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/client, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        planning:
          files: ["**/internal/planning/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/pod, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/engine, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/client, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        pod:
          files: ["**/internal/pod/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/engine, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/client, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        engine:
          files: ["**/internal/engine/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/client, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        client:
          files: ["**/internal/client/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/view, desc: *layers}
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        view:
          files: ["**/internal/view/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/internal/cli$, desc: *layers}
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        cli:
          files: ["**/internal/cli/**", "!$test"]
          deny:
            - {pkg: github.com/duopool/duopool/controllers, desc: *layers}
        product:
          files: ["**/internal/**", "**/controllers/**", "**/extender/**", "**/cmd/**", "!$test", "!**/enginetest/**", "!**/clienttest/**", "!**/controllertest/**"]
          deny:
            - {pkg: github.com/duopool/duopool/test, desc: &tests "only tests and benchmarks may import this"}
            - {pkg: github.com/duopool/duopool/hack, desc: *tests}
            - {pkg: github.com/duopool/duopool/internal/engine/enginetest, desc: *tests}
            - {pkg: github.com/duopool/duopool/internal/client/clienttest, desc: *tests}
            - {pkg: github.com/duopool/duopool/controllers/internal/controllertest, desc: *tests}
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

# hack/release.sh runs this, and adds the image, the chart and install.yaml. Every date is the commit's, so that two builds are alike.
version: 2
project_name: duopool

builds:
  - &cli
    id: duopool
    main: ./cmd/duopool
    binary: duopool
    env: [CGO_ENABLED=0]
    goos: [linux, darwin]
    goarch: [amd64, arm64]
    flags: [-trimpath, -buildvcs=false, -gcflags=all=-dwarf=false]
    tags: [disable_grpc_modules]
    ldflags: ["-s -w -X github.com/duopool/duopool/internal/version.versionFromLinker={{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
  - {<<: *cli, id: controller, main: ./cmd/duopool-controller, binary: duopool-controller, goos: [linux]}
  - {<<: *cli, id: extender, main: ./cmd/duopool-extender, binary: duopool-extender, goos: [linux]}
  - {<<: *cli, id: runner, main: ./cmd/duopool-runner, binary: duopool-runner, goos: [linux]}

# An archive has no link named kubectl-duopool, because krew refuses an archive with links. Krew makes that link itself.
archives:
  - ids: [duopool]
    builds_info: {owner: root, group: root, mode: 0755, mtime: "{{ .CommitDate }}"}
    files:
      - {src: LICENSE, info: &text {owner: root, group: root, mode: 0644, mtime: "{{ .CommitDate }}"}}
      - {src: README.md, info: *text}
      - {src: examples, info: *text}

krews:
  - name: duopool
    homepage: https://github.com/duopool/duopool
    short_description: Plan and run pipelines on CPU and GPU pools
    description: Plans, runs and inspects Duopool's Workflows, and checks that a cluster is set up for them.
    url_template: "{{ .Env.DOWNLOAD_URL }}/{{ .ArtifactName }}"
    repository: {owner: duopool, name: krew-index}
    skip_upload: true

# hack/release.sh writes the checksums, once it has added its own files.
checksum: {disable: true}
changelog: {disable: true}
release: {disable: true}

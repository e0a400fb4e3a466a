# goreleaser release --snapshot --clean
version: 2
project_name: respmux

builds:
  - main: ./cmd/respmux
    env: [CGO_ENABLED=0]
    flags: [-trimpath, -buildvcs=true]
    ldflags: [-s -w]
    goos: [linux, darwin]
    goarch: [amd64, arm64]

archives:
  - files: [README.md, LICENSE, docs, deploy/respmux.toml]

nfpms:
  - formats: [deb]
    description: A multi-tenant cache server that speaks the Redis protocol
    maintainer: The respmux maintainers
    license: MIT
    section: database
    dependencies: [passwd]
    contents:
      - src: deploy/respmux.service
        dst: /lib/systemd/system/respmux.service
      - src: deploy/respmux.toml
        dst: /etc/respmux/respmux.toml
        type: config|noreplace
        file_info: {mode: 0600}
      - src: LICENSE
        dst: /usr/share/doc/respmux/copyright
    scripts:
      postinstall: deploy/postinstall.sh
      preremove: deploy/preremove.sh

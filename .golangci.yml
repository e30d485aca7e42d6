version: "2"
run:
  build-tags: [e2e, manual]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - funlen
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    funlen:
      lines: 60
      statements: -1
      ignore-comments: true
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-return
        - name: indent-error-flow
        - name: receiver-naming
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
    rules:
      # These names are deprecated for other programs only.
      - linters: [staticcheck]
        text: "SA1019: .*Only dendro itself needs this"
      - linters: [funlen]
        path: _test\.go$
formatters:
  enable: [gofmt]

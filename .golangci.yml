version: "2"
run:
  timeout: 10m
  build-tags:
    - browser
    - longlog
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  exclusions:
    generated: lax
    presets:
      - std-error-handling
issues:
  max-issues-per-linter: 0
  max-same-issues: 0

version: "2"

run:
  build-tags: [yarn]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gosec
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gosec:
      excludes:
        - G104 # errcheck's job
        - G115 # sizes are bounded where they enter
        - G304 # reading the files that the user names is the job
        - G703 # the same as G304, for names from the environment
        - G404 # every source that must be unpredictable is seeded from crypto/rand
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-strings
        - name: indent-error-flow
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
    depguard:
      rules:
        indexhash:
          files: ["**/indexhash/**"]
          deny:
            - { pkg: github.com/holdfast/holdfast, desc: indexhash imports nothing of ours }
        cpdp:
          files: ["**/cpdp/**"]
          list-mode: lax
          allow: [github.com/holdfast/holdfast/indexhash, github.com/holdfast/holdfast/cpdp]
          deny:
            - { pkg: github.com/holdfast/holdfast, desc: cpdp imports only indexhash }
        pure:
          files: ["**/cpdp/**", "**/indexhash/**", "!$test"]
          deny:
            - { pkg: os, desc: no I/O here }
            - { pkg: net, desc: no I/O here }
            - { pkg: time, desc: no clock here }
        roles:
          files: ["$all", "!**/cmd/**", "!**/e2e/**"]
          deny:
            - { pkg: github.com/holdfast/holdfast/owner, desc: only cmd joins the roles }
            - { pkg: github.com/holdfast/holdfast/auditor, desc: only cmd joins the roles }
            - { pkg: github.com/holdfast/holdfast/namenode-ext, desc: only cmd joins the roles }
            - { pkg: github.com/holdfast/holdfast/datanode-agent, desc: only cmd joins the roles }
  exclusions:
    generated: strict
    rules:
      - linters: [errcheck]
        source: '^\s*defer .*\.(Close|Remove|RemoveAll)\('
      - linters: [gosec]
        path: _test\.go

formatters:
  enable: [gofmt]
  exclusions:
    generated: strict

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

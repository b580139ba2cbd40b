version: "2"
run:
  timeout: 10m
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
        - name: error-return
        - name: error-naming
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: unreachable-code
        - name: var-naming
    # The import directions of docs/internals/architecture.md.
    depguard:
      rules:
        store:
          files: ["${base-path}/store/**", "!$test"]
          list-mode: lax
          allow: [karapace.org/karapace/store]
          deny: [{ pkg: karapace.org/karapace, desc: store imports nothing else of ours }]
        dbusapi:
          files: ["${base-path}/dbusapi/**", "!$test"]
          deny: [{ pkg: karapace.org/karapace, desc: dbusapi imports nothing of ours }]
        transfer:
          files: ["${base-path}/transfer/**", "${base-path}/internal/{cnab,transport}/**", "!$test"]
          deny:
            - { pkg: karapace.org/karapace/daemon, desc: transfer sits below the daemon }
            - { pkg: karapace.org/karapace/dbusapi, desc: transfer knows no bus }
            - { pkg: karapace.org/karapace/hub, desc: transfer sits below the hub }
        daemon:
          files: ["${base-path}/daemon/**", "${base-path}/cmd/karapaced/**", "!$test"]
          deny: [{ pkg: karapace.org/karapace/hub, desc: the daemon links nothing of the hub }]
        below-the-doors:
          files: ["${base-path}/daemon/internal/**", "!**/internal/{bus,desktop,service,assembly}/**", "!$test"]
          deny:
            - { pkg: karapace.org/karapace/daemon/internal/bus, desc: operations are plain Go }
            - { pkg: karapace.org/karapace/daemon/internal/assembly, desc: a part is given only what it uses }
            - { pkg: karapace.org/karapace/daemon/internal/desktop, desc: operations are plain Go }
            - { pkg: karapace.org/karapace/daemon/internal/service, desc: operations are plain Go }
        below-the-operations:
          files:
            - "${base-path}/daemon/internal/**"
            - "!**/internal/{bus,desktop,service,assembly,names,exchange,archive,work,update,builder,upkeep}/**"
            - "!$test"
          deny:
            - { pkg: karapace.org/karapace/daemon/internal/names, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/exchange, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/archive, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/work, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/update, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/builder, desc: operations sit above }
            - { pkg: karapace.org/karapace/daemon/internal/upkeep, desc: operations sit above }
        below-the-names:
          files:
            - "${base-path}/daemon/internal/**"
            - "!**/internal/{bus,desktop,service,assembly,names,exchange,archive,work,update,builder,upkeep}/**"
            - "!**/internal/{catalog,rebase,contents}/**"
            - "!$test"
          deny:
            - { pkg: karapace.org/karapace/daemon/internal/catalog$, desc: a tool moves no name }
            - { pkg: karapace.org/karapace/daemon/internal/rebase, desc: a tool moves no name }
            - { pkg: karapace.org/karapace/daemon/internal/contents, desc: a tool knows no name }
        hub:
          files: ["${base-path}/hub/**", "${base-path}/cmd/karapace-hub/**", "!$test"]
          deny:
            - { pkg: karapace.org/karapace/daemon, desc: the hub knows no daemon }
            - { pkg: karapace.org/karapace/dbusapi, desc: the hub knows no bus }
        hub-holdings:
          files: ["${base-path}/hub/internal/envs/{holdings,deltas,summary}/**", "!$test"]
          list-mode: lax
          allow: [karapace.org/karapace/hub/internal/envs/holdings]
          deny: [{ pkg: karapace.org/karapace/hub/internal/envs, desc: these build on holdings alone }]
        hub-pushes:
          files: ["${base-path}/hub/internal/envs/{tags,uploads}/**", "!$test"]
          list-mode: lax
          allow: [karapace.org/karapace/hub/internal/envs/holdings, karapace.org/karapace/hub/internal/envs/deltas]
          deny:
            - { pkg: karapace.org/karapace/hub/internal/envs, desc: tags and uploads build on holdings and deltas alone }
            - { pkg: karapace.org/karapace/hub/internal/upstream, desc: only the replica talks to a primary }
        hub-replica:
          files: ["${base-path}/hub/internal/envs/replica/**", "!$test"]
          deny: [{ pkg: karapace.org/karapace/hub/internal/envs/uploads, desc: a replica takes no uploads }]
        client:
          files: ["${base-path}/cmd/karapacectl/**", "${base-path}/internal/{sandbox,cmdline,logins}/**", "!$test"]
          deny:
            - { pkg: karapace.org/karapace/store$, desc: the client asks the daemon }
            - { pkg: karapace.org/karapace/daemon, desc: the client goes through dbusapi }
            - { pkg: karapace.org/karapace/transfer, desc: the client never opens the network }
            - { pkg: karapace.org/karapace/internal/cnab, desc: the client never opens the network }
            - { pkg: karapace.org/karapace/internal/transport, desc: the client never opens the network }
            - { pkg: karapace.org/karapace/hub, desc: the client links nothing of the hub }
            - { pkg: net/http, desc: the client never opens the network }
        below-commands:
          files: ["${base-path}/cmd/karapacectl/internal/**", "!**/internal/commands/**"]
          deny:
            - { pkg: github.com/urfave/cli, desc: only commands reads the command line }
        client-floor:
          files: ["${base-path}/cmd/karapacectl/internal/{ui,connect,exit}/**", "!$test"]
          list-mode: lax
          allow: [karapace.org/karapace/cmd/karapacectl/internal/exit]
          deny: [{ pkg: karapace.org/karapace/cmd, desc: ui and connect know no command }]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0

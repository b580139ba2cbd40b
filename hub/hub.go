// Package hub is the team server, karapace-hub. Its interfaces are the command
// line and HTTP, which docs/hub/guide.md describes. All of its code is under
// internal/, with imports going down this list:
//
//   - command is the command line, and config reads hub.toml.
//   - server opens the data, wires the parts together and listens.
//   - envs, oci, npm, maven, bundles, search and peer each serve one protocol,
//     and web serves browsers. overview has the types between the two.
//   - mirror and upstream fetch from other servers, and streams caches deltas.
//   - front authenticates, authorises, limits and logs for every protocol.
//   - access holds the accounts, tokens and policies.
//   - storage is the blob store and the index, and holds all of the SQL.
package hub

import (
	"context"

	"karapace.org/karapace/hub/internal/command"
)

// Main runs the karapace-hub command line and returns its exit status. args
// starts with the program's name. When ctx ends, a server stops cleanly.
func Main(ctx context.Context, args []string) int { return command.Main(ctx, args) }

package command

import (
	"cmp"
	"fmt"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/server"
)

func peerCommand() *cli.Command {
	withPeers := func(run func(*cli.Context, *peer.Server) error) func(*cli.Context, *server.Hub) error {
		return func(c *cli.Context, h *server.Hub) error {
			peers, err := h.Peers()
			if err != nil {
				return err
			}
			defer peers.Flights.Close()
			return run(c, peers)
		}
	}
	return group("peer", "manage replication",
		command{
			name: "add", args: "HOSTNAME", creates: true,
			usage: "register another hub as the user replication@HOSTNAME and print its password",
			flags: append(accountFlags(), expiresFlag()), run: addPeer,
		}.build(),
		command{
			name: "status", usage: "show each peer's last sync and last error",
			flags: []cli.Flag{jsonFlag()}, run: withPeers(showPeers),
		}.build(),
		command{name: "sync", usage: "sync the replicated and mirrored accounts now", run: withPeers(syncPeers)}.build(),
	)
}

func addPeer(c *cli.Context, h *server.Hub) error {
	return createUser(c, h, access.PeerAccount(c.Args().First()))
}

func syncPeers(c *cli.Context, peers *peer.Server) error {
	if err := peers.SyncAll(c.Context); err != nil {
		return err
	}

	fmt.Printf("Synced %s.\n", count(len(peers.List), "account"))
	return nil
}

func showPeers(c *cli.Context, peers *peer.Server) error {
	statuses, err := peers.Statuses(c.Context)
	if err != nil {
		return err
	}
	return report(c, statuses, func() {
		printTable("PEER\tROLE\tACCOUNT\tSTATE\tLAST SYNC\tLAST ERROR", statuses, func(s peer.Status) string {
			state, lastError := "ok", "none"
			if s.Failing {
				state = "failing"
			} else if s.LastSync == nil {
				state = "new"
			}
			if s.LastErrorAt != nil {
				lastError = fmt.Sprintf("%s %q", when(s.LastErrorAt), s.LastError)
			}
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%s", s.Peer, s.Role, cmp.Or(s.Account, "-"), state, when(s.LastSync), lastError)
		})
	})
}

package command

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/maven"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/npm"
	"karapace.org/karapace/hub/internal/server"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

func upstreamCommand() *cli.Command {
	return group("upstream", "manage the npm and Maven names that hide an upstream's",
		command{
			name: "list", usage: "show the names that have no versions left but still hide the upstream's",
			flags: []cli.Flag{jsonFlag()}, run: listEmptyNames,
		}.build(),
		command{
			name: "give-back", args: "PROTOCOL:NAME", usage: "fetch such a name from the upstream again",
			run: giveBack,
		}.build(),
	)
}

func listEmptyNames(c *cli.Context, h *server.Hub) error {
	names := []string{}
	for _, claims := range []mirror.Claims{maven.Claims, npm.Claims} {
		repos, err := claims.Empty(c.Context, h.Store)
		if err != nil {
			return err
		}
		for _, repo := range repos {
			names = append(names, repo.String())
		}
	}

	return report(c, names, func() {
		for _, name := range names {
			fmt.Println(name)
		}
	})
}

func giveBack(c *cli.Context, h *server.Hub) error {
	protocol, name, _ := strings.Cut(strings.TrimSpace(c.Args().First()), ":")

	var claims mirror.Claims
	var upstream *mirror.Config
	switch strings.ToLower(protocol) {
	case string(npm.Protocol):
		claims, upstream = npm.Claims, h.Config.Npm.Upstream
	case string(maven.Protocol):
		claims, upstream = maven.Claims, h.Config.Maven.Upstream
		// Maven's users write GROUP:ARTIFACT.
		name = strings.Replace(name, ":", "/", 1)
	default:
		return store.Errorf(store.ErrInvalid, "%.80q is not a package; write npm:NAME or maven:GROUP/ARTIFACT", c.Args().First())
	}

	if err := claims.GiveBack(c.Context, h.Store, name); err != nil {
		return err
	}
	repository := string(claims.Protocol) + ":" + name
	h.Audit.Record(c.Context, "upstream give-back", slog.String("repository", repository), slog.Int("uid", os.Getuid()))
	fmt.Printf("Gave %s back to the upstream.\n", repository)

	if upstream == nil {
		note("No [%s.upstream] is configured, so nothing is fetched yet.", claims.Protocol)
	} else if slices.ContainsFunc(upstream.Reserved, func(p units.Pattern) bool { return p.Match(name) }) {
		note("It is not fetched while it matches %s.upstream.reserved.", claims.Protocol)
	}
	return nil
}

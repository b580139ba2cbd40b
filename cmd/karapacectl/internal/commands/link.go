package commands

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
)

func remoteFlag() cli.Flag {
	return &cli.StringFlag{Name: "remote", Usage: "use `REMOTE`: a configured name, a URL or a directory", DefaultText: "the default remote"}
}

// linkFlags are those of every command that moves much data to or from a remote.
func linkFlags(others ...cli.Flag) []cli.Flag {
	return append(others, remoteFlag(), rateFlag(), stallFlag())
}

func rateFlag() cli.Flag {
	return &cli.StringFlag{Name: "limit-rate", Usage: "use at most `RATE` bytes a second, such as 500k or 2M"}
}

func plainHTTPFlag() cli.Flag {
	return &cli.BoolFlag{Name: "plain-http", Usage: "allow a registry without TLS"}
}

func stallFlag() cli.Flag {
	return &cli.DurationFlag{
		Name: "stall-timeout", Usage: "retry a connection that moves nothing for `DURATION`", DefaultText: "45s",
	}
}

// remoteAction is that of a command which works with one remote.
type remoteAction func(in *invocation, remote dbusapi.RemoteOptions) error

func (run remoteAction) at(in *invocation, name string) error {
	remote, err := in.remoteOptions(name)
	if err != nil {
		return err
	}
	return run(in, remote)
}

// withRemote takes the remote from --remote.
func withRemote(run remoteAction) cli.ActionFunc {
	return connected(func(in *invocation) error { return run.at(in, in.String("remote")) })
}

// namedRemote takes it from the first argument. An empty one, as from an unset variable, is not the default.
func namedRemote(run remoteAction) cli.ActionFunc {
	return connected(func(in *invocation) error {
		if strings.TrimSpace(in.arg(0)) == "" {
			return exit.Usage("REMOTE is empty; give a configured name, a URL or a directory")
		}
		return run.at(in, in.arg(0))
	})
}

// remoteOptions adds what only the client knows: its working directory, its proxy and its other variables.
func (in *invocation) remoteOptions(remote string) (dbusapi.RemoteOptions, error) {
	in.noteOtherConfiguration()

	variable := func(name string) string { return cmp.Or(os.Getenv(strings.ToUpper(name)), os.Getenv(name)) }
	opts := dbusapi.RemoteOptions{
		HTTPProxy:    cmp.Or(variable("http_proxy"), variable("all_proxy")),
		HTTPSProxy:   cmp.Or(variable("https_proxy"), variable("all_proxy")),
		NoProxy:      variable("no_proxy"),
		StallTimeout: uint64(max(in.Duration("stall-timeout"), 0).Milliseconds()),
		Shell:        in.daemon.Shell(),
	}

	var err error
	if rate := in.String("limit-rate"); rate != "" {
		opts.LimitRate, err = humanize.ParseBytes(strings.TrimSuffix(rate, "/s"))
		if err != nil {
			return opts, exit.Usage("--limit-rate %q is not a rate; give bytes a second, such as 500k or 2M", rate)
		}
	}

	// A daemon of release 0.1.0 knows no escapes on the bus, but takes a path as a file: URL.
	located, err := in.locate(remote)
	opts.Remote = hostpath.Text(located)
	return opts, err
}

// noteOtherConfiguration speaks up if this shell has remotes of its own, which the daemon does not read.
func (in *invocation) noteOtherConfiguration() {
	daemon := in.daemon.Daemon
	base, err := os.UserConfigDir()
	ours := filepath.Join(base, "karapace")
	if err != nil || daemon.System || daemon.ConfigDir == "" || connect.SameDirectory(ours, daemon.ConfigDir) {
		return
	}

	for _, name := range []string{"remotes.toml", "remote.json"} {
		if _, err := os.Stat(filepath.Join(ours, name)); err == nil {
			ui.Note("the remotes in %s do not count: karapaced (pid %d) was started with those in %s",
				ours, daemon.PID, daemon.ConfigDir)
			return
		}
	}
}

// locate makes a directory's path absolute. A bare word is a directory only if one is there and no remote has that name.
func (in *invocation) locate(remote string) (string, error) {
	if trimmed := strings.TrimSpace(remote); trimmed == "" || strings.Contains(remote, "://") {
		return trimmed, nil
	}
	remote = hostpath.Trim(remote)
	if !strings.Contains(remote, "/") {
		if info, err := os.Stat(remote); err != nil || !info.IsDir() {
			return remote, nil
		}
		configured, err := in.daemon.ListRemotes(in.ctx)
		if err != nil || slices.ContainsFunc(configured, func(r dbusapi.Remote) bool { return r.Name == remote }) {
			return remote, err
		}
	}
	return hostpath.Absolute(remote)
}

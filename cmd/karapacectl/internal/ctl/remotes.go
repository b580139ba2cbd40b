package ctl

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
)

func remoteCommands() []*cli.Command {
	return append([]*cli.Command{{
		Name: "remote", Usage: "manage remotes and their tags", Action: connected(runRemoteList),
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "NAME URL", Usage: "add a remote: a URL or a directory", Action: connected(runRemoteAdd),
			Flags: credentialFlags(
				&cli.StringFlag{Name: "ca", Usage: "also trust the PEM certificates in `FILE`", TakesFile: true},
				&cli.StringFlag{Name: "proxy", Usage: "always go through the proxy at `URL`"},
				&cli.BoolFlag{Name: "default", Usage: "make it the default; the first remote is anyway"}),
		},
			{Name: "list", Aliases: []string{"ls"}, Usage: "list the remotes", Action: connected(runRemoteList)},
			{Name: "remove", Aliases: []string{"rm"}, ArgsUsage: "NAME", Usage: "forget a remote and its credentials", Action: connected(runRemoteRemove)},
			{Name: "default", ArgsUsage: "[NAME]", Usage: "show or choose the default remote", Action: connected(runRemoteDefault)},
			{Name: "tags", ArgsUsage: "[REMOTE]", Usage: "list a remote's tags", Flags: []cli.Flag{remoteFlag()}, Action: connected(runTags)},
			{Name: "untag", ArgsUsage: "NAME@TAG", Usage: "delete a tag from a remote", Flags: []cli.Flag{remoteFlag()}, Action: connected(runUntag)},
		},
	}}, loginCommands()...)
}

func runRemoteAdd(in *invocation) (err error) {
	opts := dbusapi.AddRemoteOptions{Proxy: in.String("proxy"), Default: in.Bool("default")}
	if opts.Credentials, err = in.credentials(false); err != nil {
		return err
	}
	if path := in.String("ca"); path != "" {
		pem, err := textfile.Read(path)
		if err != nil {
			return usageError("%v; --ca takes a PEM file", err)
		}
		opts.CA = string(pem)
	}
	// HOST:PORT without a scheme is left for the daemon to refuse, not taken for a directory.
	location := strings.TrimSpace(in.arg(1))
	if host, _, _ := strings.Cut(location, "/"); location != "" && !strings.Contains(host, ":") {
		if location, err = filepath.Abs(location); err != nil {
			return err
		}
	}
	remote, err := in.daemon.AddRemote(in.ctx, in.arg(0), location, opts)
	if err != nil {
		return err
	}
	return show(in, remote, func() {
		if say("added %s: %s", remote.Name, remote.URL); remote.Default {
			note("it is the default remote")
		}
	})
}

func runRemoteList(in *invocation) error {
	remotes, err := in.daemon.ListRemotes(in.ctx)
	if err != nil {
		return err
	}
	return show(in, remotes, func() {
		if len(remotes) == 0 {
			note("there are no remotes; `karapacectl remote add NAME URL` adds one")
			return
		}
		mark := map[bool]string{true: "yes", false: "no"}
		rows := [][]string{{"NAME", "URL", "DEFAULT", "LOGGED IN"}}
		for _, remote := range remotes {
			rows = append(rows, []string{remote.Name, remote.URL, mark[remote.Default], mark[remote.HasCredentials]})
		}
		table(rows)
	})
}

func runRemoteRemove(in *invocation) error {
	if err := in.daemon.RemoveRemote(in.ctx, in.arg(0)); err != nil {
		return err
	}
	return show(in, struct {
		Name string `json:"name"`
	}{in.arg(0)}, func() { say("removed %s", in.arg(0)) })
}

func runRemoteDefault(in *invocation) error {
	if in.NArg() > 0 {
		if err := in.daemon.SetDefaultRemote(in.ctx, in.arg(0)); err != nil {
			return err
		}
	}
	remotes, err := in.daemon.ListRemotes(in.ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(remotes, func(r dbusapi.Remote) bool { return r.Default })
	if i < 0 {
		return dbusapi.NotFound.With("there is no default remote; `karapacectl remote default NAME` chooses one")
	}
	return show(in, remotes[i], func() { say("%s", remotes[i].Name) })
}

func runTags(in *invocation) error {
	remote, err := in.remoteOptions(cmp.Or(in.arg(0), in.String("remote")))
	if err != nil {
		return err
	}
	tags, err := in.daemon.Tags(in.ctx, remote)
	if err != nil {
		return err
	}
	return show(in, tags, func() {
		if len(tags) == 0 {
			note("the remote has no tags; `karapacectl push` sets one")
			return
		}
		rows := [][]string{{"TAG", "ID", "PUSHED"}}
		for _, tag := range tags {
			rows = append(rows, []string{tag.Tag, tag.EnvID.Short(), ago(tag.PushedAt)})
		}
		table(rows)
	})
}

func runUntag(in *invocation) error {
	remote, err := in.remoteOptions(in.String("remote"))
	if err == nil {
		err = in.daemon.RemoveTag(in.ctx, in.arg(0), remote)
	}
	if err != nil {
		return err
	}
	return show(in, struct {
		Tag string `json:"tag"`
	}{in.arg(0)}, func() { say("deleted the tag %s", in.arg(0)) })
}

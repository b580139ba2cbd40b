package commands

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/textfile"
)

func remoteCommands() []*cli.Command {
	remote := &cli.Command{
		Name: "remote", Usage: "manage remotes, their tags and their keys", Action: connected(runRemoteList),
		Category:    sharing,
		Subcommands: slices.Concat(remoteListCommands(), remoteTagCommands(), remoteUpkeepCommands(), signingCommands()),
	}
	return append([]*cli.Command{remote}, loginCommands()...)
}

func remoteListCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "add", ArgsUsage: "NAME URL", Usage: "add a remote: a URL or a directory", Action: connected(runRemoteAdd),
		UsageText: examples("team https://hub.example.org", "usb /media/usb/karapace"),
		Flags: credentialFlags(
			&cli.StringFlag{Name: "ca", Usage: "also trust the PEM certificates in `FILE`", TakesFile: true},
			&cli.StringFlag{Name: "proxy", Usage: "always go through the proxy at `URL`"},
			&cli.BoolFlag{Name: "default", Usage: "make it the default; the first remote is anyway"}),
	}, {
		Name: "list", Aliases: []string{"ls"}, Usage: "list the remotes", Action: connected(runRemoteList),
	}, {
		Name: "remove", Aliases: []string{"rm"}, ArgsUsage: "NAME", Usage: "forget a remote, its credentials and its keys",
		Action: connected(runRemoteRemove), UsageText: examples("usb"),
	}, {
		Name: "default", ArgsUsage: "[NAME]", Usage: "show or choose the default remote", UsageText: examples("team"),
		Action: connected(runRemoteDefault),
	}}
}

func runRemoteAdd(in *invocation) (err error) {
	opts := dbusapi.AddRemoteOptions{Proxy: in.String("proxy"), Default: in.Bool("default")}
	if opts.Credentials, err = in.credentials(false); err != nil {
		return err
	}
	if path := in.String("ca"); path != "" {
		pem, err := textfile.Read(path)
		if err != nil {
			return exit.Usage("%v; --ca takes a PEM file", err)
		}
		opts.CA = string(pem)
	}
	// HOST:PORT without a scheme is left for the daemon to refuse, not taken for a directory.
	location := hostpath.Trim(in.arg(1))
	if host, _, _ := strings.Cut(location, "/"); location != "" && !strings.Contains(host, ":") {
		if location, err = hostpath.Absolute(location); err != nil {
			return err
		}
	}
	remote, err := in.daemon.AddRemote(in.ctx, in.arg(0), hostpath.Text(location), opts)
	if err != nil {
		return err
	}
	return show(in, remote, func() {
		ui.Say("added %s: %s", remote.Name, remote.URL)
		if remote.Default {
			ui.Note("it is the default remote")
		}
	})
}

func runRemoteList(in *invocation) error {
	in.noteOtherConfiguration()
	remotes, err := in.daemon.ListRemotes(in.ctx)
	if err != nil {
		return err
	}
	return show(in, remotes, func() {
		rows := [][]string{{"NAME", "URL", "DEFAULT", "LOGGED IN"}}
		for _, remote := range remotes {
			rows = append(rows, []string{remote.Name, remote.URL, yesOrNo(remote.Default), yesOrNo(remote.HasCredentials)})
		}
		ui.List(rows, "there are no remotes; `karapacectl remote add NAME URL` adds one")
	})
}

func yesOrNo(answer bool) string {
	if answer {
		return "yes"
	}
	return "no"
}

func runRemoteRemove(in *invocation) error {
	if err := in.daemon.RemoveRemote(in.ctx, in.arg(0)); err != nil {
		return err
	}
	return show(in, struct {
		Name string `json:"name"`
	}{in.arg(0)}, func() { ui.Say("removed %s", in.arg(0)) })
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
	return show(in, remotes[i], func() { ui.Say("%s", remotes[i].Name) })
}

// Package doctor checks an installation, and says how to mend what it finds.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/version"
)

// health is a check's verdict. With a warning Karapace works, but not at its best.
type health string

const (
	healthy health = "ok"
	warning health = "warn"
	broken  health = "fail"
)

// finding is the outcome of one check.
type finding struct {
	Check  string `json:"check"`
	Status health `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// An environment is rarely smaller than fullDisk, and often larger than tightDisk.
const fullDisk, tightDisk = 100e6, 2e9

// installation is what differs between a user's daemon and the machine's.
type installation struct {
	Options
	daemon                *dbusapi.Client
	bus, address, install string
	// ctl, systemctl and journalctl are those commands with their flags.
	ctl, systemctl, journalctl string
}

// Options say which installation to check.
type Options struct {
	System bool
	Store  string
	// Reach returns how this shell would have the daemon reach a remote.
	Reach func(*dbusapi.Client) (dbusapi.RemoteOptions, error)
}

// Check runs every check.
func Check(ctx context.Context, opts Options) Findings {
	s := installation{Options: opts, bus: "session", address: dbusapi.SessionBusAddress(), install: "`make install-user`"}
	s.ctl, s.systemctl, s.journalctl = "karapacectl", "systemctl --user", "journalctl --user"
	if opts.System {
		s.bus, s.address, s.install = "system", dbusapi.SystemBusAddress(), "`make install`"
		s.ctl, s.systemctl, s.journalctl = "karapacectl --system", "systemctl", "journalctl"
	}

	findings := s.checkBus(ctx)
	near := os.TempDir()
	var err error
	if s.daemon, err = connect.Daemon(ctx, opts.System, opts.Store); err != nil {
		const remedy = "mend that first; the store and the remotes were not checked"
		findings = append(findings, finding{"daemon", broken, err.Error(), remedy})
	} else {
		defer s.daemon.Close()
		findings = append(findings, s.checkDaemon(ctx)...)
		near = s.daemon.Daemon.Store // Not every file system can hold an overlay.
	}
	if !opts.System {
		findings = append(findings, checkSandbox(ctx, near)...)
		findings = append(findings, checkBuilders()...)
	}
	return findings
}

// Findings are the outcomes of all checks.
type Findings []finding

// Failed reports whether anything is worse than a warning.
func (all Findings) Failed() bool {
	return slices.ContainsFunc(all, func(f finding) bool { return f.Status == broken })
}

// Print shows them as a table.
func (all Findings) Print() {
	var rows [][]string
	for _, f := range all {
		rows = append(rows, []string{string(f.Status), f.Check, f.Detail})
		if f.Remedy != "" {
			rows = append(rows, []string{"", "", "to mend: " + f.Remedy})
		}
	}
	ui.Table(rows)
}

func (s installation) checkDaemon(ctx context.Context) []finding {
	info := s.daemon.Daemon
	daemon := finding{"daemon", healthy, fmt.Sprintf("karapaced %s, pid %d", info.Version, info.PID), ""}
	if info.Version != version.String() {
		daemon.Status, daemon.Detail = warning, daemon.Detail+", but this is karapacectl "+version.String()
		daemon.Remedy = fmt.Sprintf("let it go idle, or run `%s restart karapaced`", s.systemctl)
	}
	return append([]finding{daemon, s.checkStore(ctx), s.checkSpace(ctx)}, s.checkRemotes(ctx)...)
}

func (s installation) checkStore(ctx context.Context) finding {
	store := s.daemon.Daemon.Store
	envs, err := s.daemon.List(ctx)
	if err != nil {
		return finding{"store", broken, err.Error(), "check the owner and modes of " + store}
	}
	for _, env := range envs {
		damage := env.Damage
		switch _, err := s.daemon.Inspect(ctx, string(env.EnvID)); {
		case damage != "" || err == nil || errors.Is(err, dbusapi.NotFound):
		case errors.Is(err, dbusapi.IntegrityFailure):
			damage = err.Error()
		default:
			return finding{"store", broken, env.Label() + " cannot be checked: " + err.Error(), "mend that, and check again"}
		}
		if damage != "" {
			return finding{"store", broken, env.Label() + " is damaged: " + damage, fmt.Sprintf("run `%s verify --repair`", s.ctl)}
		}
	}
	return finding{"store", healthy, fmt.Sprintf("%s: the records are sound, environments: %d; `%s verify` reads the content too", store, len(envs), s.ctl), ""}
}

func (s installation) checkSpace(ctx context.Context) finding {
	usage, err := s.daemon.Usage(ctx)
	if err != nil {
		return finding{"space", broken, err.Error(), "check the disk of " + s.daemon.Daemon.Store}
	}
	f := finding{"space", healthy, humanize.Bytes(usage.FreeBytes) + " free", ""}
	if usage.FreeBytes < tightDisk {
		f.Status, f.Remedy = warning, fmt.Sprintf("see `%[1]s df`, then `%[1]s rm` and `%[1]s gc`", s.ctl)
	}
	if usage.FreeBytes < fullDisk {
		f.Status = broken
	}
	return f
}

func (s installation) checkRemotes(ctx context.Context) []finding {
	remotes, err := s.daemon.ListRemotes(ctx)
	if err != nil {
		return []finding{{"remotes", broken, err.Error(), "correct that file"}}
	} else if len(remotes) == 0 {
		return []finding{{"remotes", healthy, fmt.Sprintf("none is configured; `%s remote add NAME URL` adds one", s.ctl), ""}}
	}
	findings := make([]finding, len(remotes))
	var checks sync.WaitGroup
	for i, remote := range remotes {
		checks.Go(func() { findings[i] = s.checkRemote(ctx, remote) })
	}
	checks.Wait()
	return findings
}

func (s installation) checkRemote(ctx context.Context, remote dbusapi.Remote) finding {
	check := "remote " + remote.Name
	opts, err := s.Reach(s.daemon)
	var tags uint64
	if opts.Remote = remote.Name; err == nil {
		tags, err = s.daemon.CountTags(ctx, opts)
	}
	switch {
	case err == nil:
		return finding{check, healthy, fmt.Sprintf("%s answers, tags: %d", remote.URL, tags), ""}
	case errors.Is(err, dbusapi.Unauthorized) && s.daemon.Daemon.System:
		return finding{check, broken, err.Error(), fmt.Sprintf("check again as root; if it is still refused, run `%s login %s`", s.ctl, remote.Name)}
	case errors.Is(err, dbusapi.Unauthorized):
		return finding{check, broken, err.Error(), fmt.Sprintf("run `%s login %s`", s.ctl, remote.Name)}
	}
	return finding{check, broken, err.Error(), fmt.Sprintf("check the network or the disk, or run `%s remote remove %s`", s.ctl, remote.Name)}
}

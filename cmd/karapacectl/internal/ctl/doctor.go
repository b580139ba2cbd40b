package ctl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/godbus/dbus/v5"
	"github.com/urfave/cli/v2"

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
	bus, address, install string
	// ctl, systemctl and journalctl are those commands with their flags.
	ctl, systemctl, journalctl string
}

func runDoctor(c *cli.Context) error {
	if err := checkArguments(c); err != nil {
		return err
	}
	setup := installation{"session", dbusapi.SessionBusAddress(), "`make install-user`", "karapacectl", "systemctl --user", "journalctl --user"}
	if c.Bool("system") {
		setup = installation{"system", dbusapi.SystemBusAddress(), "`make install`", "karapacectl --system", "systemctl", "journalctl"}
	}
	in := &invocation{Context: c, ctx: c.Context}
	findings := setup.checkBus(in.ctx)
	findings = append(findings, setup.checkDaemon(in)...)
	if !c.Bool("system") {
		findings = append(findings, checkSandbox(in)...)
	}
	if err := in.ctx.Err(); err != nil {
		return err
	}
	err := show(in, findings, func() {
		var rows [][]string
		for _, f := range findings {
			rows = append(rows, []string{string(f.Status), f.Check, f.Detail})
			if f.Remedy != "" {
				rows = append(rows, []string{"", "", "to mend: " + f.Remedy})
			}
		}
		table(rows)
	})
	if err == nil && slices.ContainsFunc(findings, func(f finding) bool { return f.Status == broken }) {
		return &statusError{status: 1}
	}
	return err
}

func (s installation) checkBus(ctx context.Context) []finding {
	if s.address == "" {
		return []finding{{"bus", warning, "there is no session bus here, so commands work but desktop integrations and timers do not",
			"install dbus-user-session or your system's like, and log in again"}}
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	conn, err := dbus.Connect(s.address, dbus.WithContext(ctx))
	if err != nil {
		return []finding{{"bus", broken, fmt.Sprintf("the %s bus does not answer: %v", s.bus, err),
			fmt.Sprintf("start it with `%s start dbus`, or correct the address %s", s.systemctl, s.address)}}
	}
	defer conn.Close()

	findings := []finding{{"bus", healthy, "the " + s.bus + " bus answers", ""}, s.checkActivation(ctx, conn), s.checkTimer(ctx, conn)}
	return append(findings, s.checkDownloadTimers(ctx, conn)...)
}

// checkActivation has the bus start the daemon, which proves more than the file's being there.
func (s installation) checkActivation(ctx context.Context, conn *dbus.Conn) finding {
	if !activatable(ctx, s.address) {
		return finding{"activation", warning, "the bus cannot start karapaced, so other programs reach it only while it runs", "install the package, or run " + s.install}
	}
	if err := conn.Object(dbusapi.BusName, dbusapi.Path).CallWithContext(ctx, "org.freedesktop.DBus.Peer.Ping", 0).Err; err != nil {
		return finding{"activation", broken, "the bus fails to start karapaced: " + err.Error(),
			fmt.Sprintf("read `%s -u karapaced`; if the program has moved, run %s again", s.journalctl, s.install)}
	}
	return finding{"activation", healthy, "the bus starts karapaced when it is called", ""}
}

func (s installation) checkTimer(ctx context.Context, conn *dbus.Conn) finding {
	const systemd = "org.freedesktop.systemd1"
	var err error
	property := func(unit, iface, name string) (value string) {
		var path dbus.ObjectPath
		if err == nil {
			err = conn.Object(systemd, "/org/freedesktop/systemd1").CallWithContext(ctx, systemd+".Manager.LoadUnit", dbus.FlagNoAutoStart, unit).Store(&path)
		}
		if err == nil {
			err = conn.Object(systemd, path).CallWithContext(ctx, "org.freedesktop.DBus.Properties.Get", 0, systemd+"."+iface, name).Store(&value)
		}
		return value
	}
	loaded, active := property("karapace-gc.timer", "Unit", "LoadState"), property("karapace-gc.timer", "Unit", "ActiveState")
	result := property("karapace-gc.service", "Service", "Result")
	switch {
	case err != nil:
		return finding{"timer", warning, "systemd is not on this bus, so nothing collects garbage", fmt.Sprintf("run `%s gc --older-than 7d` weekly, as from cron", s.ctl)}
	case loaded == "masked":
		return finding{"timer", warning, "karapace-gc.timer is masked", fmt.Sprintf("run `%[1]s unmask karapace-gc.timer` and `%[1]s start karapace-gc.timer`", s.systemctl)}
	case loaded != "loaded":
		return finding{"timer", warning, "karapace-gc.timer is not installed", "install the package, or run " + s.install}
	case result != "success":
		return finding{"timer", broken, "the timer's last GC failed", fmt.Sprintf("read `%s -u karapace-gc`, then run `%s start karapace-gc`", s.journalctl, s.systemctl)}
	case active != "active":
		return finding{"timer", warning, "karapace-gc.timer is not running", fmt.Sprintf("run `%s start karapace-gc.timer`", s.systemctl)}
	}
	return finding{"timer", healthy, "karapace-gc.timer is running", ""}
}

func (s installation) checkDaemon(in *invocation) []finding {
	var err error
	if in.daemon, err = connect(in.ctx, in.Bool("system"), in.String("store")); err != nil {
		return []finding{{"daemon", broken, err.Error(), "mend that first; the store and the remotes were not checked"}}
	}
	defer in.daemon.Close()
	info := in.daemon.Daemon
	daemon := finding{"daemon", healthy, fmt.Sprintf("karapaced %s, pid %d", info.Version, info.PID), ""}
	if info.Version != version.String() {
		daemon.Status, daemon.Detail = warning, daemon.Detail+", but this is karapacectl "+version.String()
		daemon.Remedy = fmt.Sprintf("let it go idle, or run `%s restart karapaced`", s.systemctl)
	}
	return append([]finding{daemon, s.checkStore(in), s.checkSpace(in)}, s.checkRemotes(in)...)
}

func (s installation) checkStore(in *invocation) finding {
	store := in.daemon.Daemon.Store
	envs, err := in.daemon.List(in.ctx)
	if err != nil {
		return finding{"store", broken, err.Error(), "check the owner and modes of " + store}
	}
	for _, env := range envs {
		damage := env.Damage
		if _, err := in.daemon.Inspect(in.ctx, string(env.EnvID)); damage == "" && errors.Is(err, dbusapi.IntegrityFailure) {
			damage = err.Error()
		}
		if damage != "" {
			return finding{"store", broken, env.Label() + " is damaged: " + damage, fmt.Sprintf("run `%s verify --repair`", s.ctl)}
		}
	}
	return finding{"store", healthy, fmt.Sprintf("%s: the records are sound, environments: %d; `%s verify` reads the content too", store, len(envs), s.ctl), ""}
}

func (s installation) checkSpace(in *invocation) finding {
	usage, err := in.daemon.Usage(in.ctx)
	if err != nil {
		return finding{"space", broken, err.Error(), "check the disk of " + in.daemon.Daemon.Store}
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

func (s installation) checkRemotes(in *invocation) []finding {
	remotes, err := in.daemon.ListRemotes(in.ctx)
	if err != nil {
		return []finding{{"remotes", broken, err.Error(), "correct that file"}}
	} else if len(remotes) == 0 {
		return []finding{{"remotes", healthy, fmt.Sprintf("none is configured; `%s remote add NAME URL` adds one", s.ctl), ""}}
	}
	findings := make([]finding, len(remotes))
	var checks sync.WaitGroup
	for i, remote := range remotes {
		checks.Go(func() { findings[i] = s.checkRemote(in, remote) })
	}
	checks.Wait()
	return findings
}

func (s installation) checkRemote(in *invocation, remote dbusapi.Remote) finding {
	check := "remote " + remote.Name
	opts, err := in.remoteOptions("")
	var tags uint64
	if opts.Remote = remote.Name; err == nil {
		tags, err = in.daemon.CountTags(in.ctx, opts)
	}
	switch {
	case err == nil:
		return finding{check, healthy, fmt.Sprintf("%s answers, tags: %d", remote.URL, tags), ""}
	case errors.Is(err, dbusapi.Unauthorized) && in.daemon.Daemon.System:
		return finding{check, broken, err.Error(), fmt.Sprintf("check again as root; if it is still refused, run `%s login %s`", s.ctl, remote.Name)}
	case errors.Is(err, dbusapi.Unauthorized):
		return finding{check, broken, err.Error(), fmt.Sprintf("run `%s login %s`", s.ctl, remote.Name)}
	}
	return finding{check, broken, err.Error(), fmt.Sprintf("check the network or the disk, or run `%s remote remove %s`", s.ctl, remote.Name)}
}

package ctl

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// insideFlags are those that run and enter share.
func insideFlags(others ...cli.Flag) []cli.Flag {
	return append(others,
		&cli.StringSliceFlag{Name: "bind", Usage: "share `HOST[:PATH][:ro]`", TakesFile: true, KeepSpace: true},
		&cli.StringSliceFlag{Name: "env", Usage: "set `NAME[=VALUE]`; without a value, pass yours", KeepSpace: true},
		&cli.StringFlag{Name: "workdir", Aliases: []string{"w"}, Usage: "start in `PATH`"},
		&cli.BoolFlag{Name: "no-cwd", Usage: "do not share the current directory"},
		&cli.BoolFlag{Name: "no-network", Usage: "leave it only a loopback of its own"},
		&cli.BoolFlag{Name: "network", Usage: "share the network, although the manifest asks for none"},
		&cli.BoolFlag{Name: "allow-mounts", Usage: "share the host folders and the hardware that the manifest asks for"})
}

// requested is what the command line asks to share, and what it allows the manifest.
type requested struct {
	binds     []sandbox.Bind
	variables []string
}

func parseRequested(in *invocation) (r requested, err error) {
	for _, text := range in.StringSlice("bind") {
		bind, err := sandbox.ParseBind(text)
		if err != nil {
			return r, usageError("--bind %v", err)
		}
		r.binds = append(r.binds, bind)
	}

	for _, setting := range in.StringSlice("env") {
		name, _, hasValue := strings.Cut(setting, "=")
		if name == "" {
			return r, usageError("--env needs NAME or NAME=VALUE")
		}

		if hasValue {
			r.variables = append(r.variables, setting)
		} else if value, set := os.LookupEnv(name); set {
			r.variables = append(r.variables, name+"="+value)
		}
	}

	return r, nil
}

// addTo comes last, so that the user's own words win.
func (r requested) addTo(spec *sandbox.Spec) {
	spec.Binds = append(spec.Binds, r.binds...)
	spec.Env = append(spec.Env, r.variables...)
}

func (r requested) variable(name string) (value string, chosen bool) {
	for _, setting := range slices.Backward(r.variables) {
		if value, chosen := strings.CutPrefix(setting, name+"="); chosen {
			return value, true
		}
	}

	return "", false
}

// completeSpec adds what differs between run and enter.
type completeSpec func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error

// runInside runs a command in an environment's session, and ends with its status.
func runInside(in *invocation, env string, command []string, complete completeSpec) error {
	asked, err := parseRequested(in)
	if err != nil {
		return err
	}

	lock, lease, err := takeLease(in, env)
	if err != nil {
		return err
	}
	defer func() {
		_ = lock.Close()
		// If the daemon is gone, the next one finds that the lease has ended.
		_ = in.daemon.Settle(in.starting(), lease.EnvID)
	}()

	mounts, err := manifestMounts(in, lease)
	if err != nil {
		return err
	}
	asked.binds = append(mounts, asked.binds...)

	spec := sandbox.Spec{
		Overlay: sandbox.Overlay{
			Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly,
			ForceFUSE: os.Getenv("KARAPACE_OVERLAY") == "fuse",
		},
		Command: command, WorkDir: in.String("workdir"), Hidden: privatePaths(in),
		Env: append([]string{"KARAPACE_ENV=" + lease.Label, "debian_chroot=" + lease.Label}, lease.Env...),
	}
	if err := complete(&spec, lease, asked); err != nil {
		return err
	}
	if err := errors.Join(guardAbstractBus(&spec, asked), in.ctx.Err()); err != nil {
		return err
	}

	status, err := sandbox.Run(spec, lock)
	if err != nil {
		return &statusError{status, err.Error()}
	}
	if status != 0 {
		return &statusError{status: status}
	}

	return nil
}

func takeLease(in *invocation, env string) (*os.File, dbusapi.Lease, error) {
	lock, lease, err := in.daemon.Lease(in.starting(), env, dbusapi.LeaseOptions{})
	if !errors.Is(err, dbusapi.NotUnpacked) {
		return lock, lease, err
	}

	job, err := in.daemon.Unpack(in.starting(), env, dbusapi.JobOptions{Attended: true})
	if err != nil {
		return nil, lease, err
	}
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		_ = in.Set("quiet", "true") // Whoever reads that stream expects the command there.
	}
	unpacked, err := await(in, job)
	if err != nil {
		return nil, lease, err
	}
	showNotes(unpacked.Outcome)

	return in.daemon.Lease(in.starting(), env, dbusapi.LeaseOptions{})
}

// guardAbstractBus keeps a session bus that has no file from a command that was not given it.
func guardAbstractBus(spec *sandbox.Spec, asked requested) error {
	if !strings.Contains(dbusapi.SessionBusAddress(), "abstract=") || spec.AbstractSockets {
		return nil
	}

	_, spec.AbstractSockets = asked.variable("DBUS_SESSION_BUS_ADDRESS")
	if spec.AbstractSockets || spec.NoNetwork || sandbox.CanHideAbstractSockets() {
		return nil
	}

	return errors.New("your session bus is on an abstract socket, which this kernel cannot hide from a command that " +
		"has the network; use --no-network, or share the bus knowingly with --env DBUS_SESSION_BUS_ADDRESS")
}

// privatePaths are the ways to the daemon, to the user's session and to remotes' credentials.
func privatePaths(in *invocation) []string {
	paths := append(sandbox.SocketsOf(dbusapi.SessionBusAddress()), in.daemon.Daemon.Store)
	if session := os.Getenv("XDG_RUNTIME_DIR"); session != "" {
		paths = append(paths, session, session+"/bus", session+"/systemd")
	}
	if usual, err := dbusapi.DefaultStore(); err == nil {
		paths = append(paths, usual, filepath.Join(usual, dbusapi.SocketName))
	}
	if config, err := os.UserConfigDir(); err == nil {
		paths = append(paths, filepath.Join(config, "karapace"))
	}

	return paths
}

// manifestMounts returns the folders that the manifest asks for if the user agrees, and otherwise names them.
func manifestMounts(in *invocation, lease dbusapi.Lease) (binds []sandbox.Bind, err error) {
	for _, mount := range lease.Mounts {
		inside, readOnly := strings.CutSuffix(mount.ContainerPath, ":ro")
		if !in.Bool("allow-mounts") {
			note("%s asks for %s at %s, which is not shared; --allow-mounts agrees to it",
				lease.Label, mount.HostPath, inside)
			continue
		}

		bind, err := sandbox.NewBind(mount.HostPath, strings.TrimSuffix(inside, ":rw"))
		if err != nil {
			return nil, usageError("the manifest's mount %v, or use --bind instead of --allow-mounts", err)
		}
		bind.ReadOnly = readOnly
		binds = append(binds, bind)
	}

	return binds, nil
}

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

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", ArgsUsage: "ENV [-- COMMAND...]", Usage: "open a shell or run a command inside an environment",
		Description: "You are root inside, and what you change stays in the environment. The current directory\nand the network are shared; nothing else of the host is, unless you ask.",
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "bind", Usage: "share `HOST[:PATH][:ro]`", TakesFile: true, KeepSpace: true},
			&cli.StringSliceFlag{Name: "env", Usage: "set `NAME[=VALUE]`; without a value, pass yours", KeepSpace: true},
			&cli.StringFlag{Name: "user", Aliases: []string{"u"}, Usage: "run as the environment's user `NAME`"},
			&cli.StringFlag{Name: "workdir", Aliases: []string{"w"}, Usage: "start in `PATH`"},
			&cli.BoolFlag{Name: "no-cwd", Usage: "do not share the current directory"},
			&cli.BoolFlag{Name: "no-network", Usage: "leave it only a loopback of its own"},
			&cli.BoolFlag{Name: "network", Usage: "share the network, although the manifest asks for none"},
			&cli.BoolFlag{Name: "allow-mounts", Usage: "share the host folders that the manifest asks for"},
		},
		Action: connected(runInside),
	}
}

func runInside(in *invocation) error {
	spec := sandbox.Spec{Command: in.Args().Tail(), WorkDir: in.String("workdir"), User: in.String("user"), Hidden: privatePaths(in)}
	for _, text := range in.StringSlice("bind") {
		bind, err := sandbox.ParseBind(text)
		if err != nil {
			return usageError("--bind %v", err)
		}
		spec.Binds = append(spec.Binds, bind)
	}
	variables, err := chosenVariables(in.StringSlice("env"))
	if err != nil {
		return err
	}
	lock, lease, err := takeLease(in)
	if err != nil {
		return err
	}
	defer func() {
		_ = lock.Close()
		// If the daemon is gone, the next one finds that the lease has ended.
		_ = in.daemon.Settle(in.starting(), lease.EnvID)
	}()
	spec.Overlay = sandbox.Overlay{Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly, ForceFUSE: os.Getenv("KARAPACE_OVERLAY") == "fuse"}
	spec.Env = slices.Concat([]string{"KARAPACE_ENV=" + lease.Label, "debian_chroot=" + lease.Label}, lease.Env, variables)
	spec.NoNetwork = in.Bool("no-network") || lease.NoNetwork && !in.Bool("network")
	busChosen := slices.ContainsFunc(variables, func(v string) bool { return strings.HasPrefix(v, "DBUS_SESSION_BUS_ADDRESS=") })
	if abstract := strings.Contains(dbusapi.SessionBusAddress(), "abstract="); abstract && busChosen {
		spec.AbstractSockets = true
	} else if abstract && !spec.NoNetwork && !sandbox.CanHideAbstractSockets() {
		return errors.New("your session bus is on an abstract socket, which this kernel cannot hide from a command that has the network; " +
			"use --no-network, or share the bus knowingly with --env DBUS_SESSION_BUS_ADDRESS")
	}
	if err := errors.Join(share(in, &spec, lease), in.ctx.Err()); err != nil {
		return err
	}
	status, err := sandbox.Run(spec, lock)
	if err != nil {
		return &statusError{status, err.Error()}
	} else if status != 0 {
		return &statusError{status: status}
	}
	return nil
}

func takeLease(in *invocation) (*os.File, dbusapi.Lease, error) {
	lock, lease, err := in.daemon.Lease(in.starting(), in.arg(0), dbusapi.LeaseOptions{})
	if !errors.Is(err, dbusapi.NotUnpacked) {
		return lock, lease, err
	}
	job, err := in.daemon.Unpack(in.starting(), in.arg(0), dbusapi.JobOptions{Attended: true})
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
	return in.daemon.Lease(in.starting(), string(unpacked.EnvID), dbusapi.LeaseOptions{})
}

func chosenVariables(settings []string) (variables []string, err error) {
	for _, setting := range settings {
		name, _, hasValue := strings.Cut(setting, "=")
		if name == "" {
			return nil, usageError("--env needs NAME or NAME=VALUE")
		}
		if hasValue {
			variables = append(variables, setting)
		} else if value, set := os.LookupEnv(name); set {
			variables = append(variables, name+"="+value)
		}
	}
	return variables, nil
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

// share puts the current directory and the manifest's mounts before the user's binds, which so win.
func share(in *invocation, spec *sandbox.Spec, lease dbusapi.Lease) error {
	var binds []sandbox.Bind
	if !in.Bool("no-cwd") {
		if bind, err := sandbox.CurrentDirectory(in.daemon.Daemon.Store); err == nil {
			binds, spec.StartDir = append(binds, bind), bind.Path
		} else if len(spec.Command) == 0 {
			note("%v", err)
		}
	}
	for _, mount := range lease.Mounts {
		if !in.Bool("allow-mounts") {
			note("%s asks for %s at %s, which is not shared; --allow-mounts agrees to it", lease.Label, mount.HostPath, mount.ContainerPath)
			continue
		}
		bind, err := sandbox.NewBind(mount.HostPath, mount.ContainerPath)
		if err != nil {
			return usageError("the manifest's mount %v, or use --bind instead of --allow-mounts", err)
		}
		binds = append(binds, bind)
	}
	spec.Binds = append(binds, spec.Binds...)
	return nil
}

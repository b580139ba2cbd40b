// Package inside runs commands in an environment: it takes the lease, decides what of the host is shared,
// and starts the sandbox. Nothing that an environment asks for is shared without the user's consent.
package inside

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/term"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// Visit is one command's stay in an environment, as the flags that run and enter share describe it.
type Visit struct {
	Daemon  *dbusapi.Client
	Env     string
	Command []string
	WorkDir string
	// Binds are HOST[:PATH][:ro], and Variables are NAME[=VALUE].
	Binds, Variables []string

	NoCwd, NoNetwork, Network, AllowMounts, Quiet bool
	// SetUp agrees to a dev container's commands, which only Enter runs.
	SetUp bool
}

// requested is what the command line asks to share.
type requested struct {
	binds     []sandbox.Bind
	variables []string
}

func (v Visit) parseRequested() (r requested, err error) {
	for _, text := range v.Binds {
		bind, err := sandbox.ParseBind(text)
		if err != nil {
			return r, exit.Usage("--bind %v", err)
		}
		r.binds = append(r.binds, bind)
	}

	for _, setting := range v.Variables {
		name, _, hasValue := strings.Cut(setting, "=")
		if name == "" {
			return r, exit.Usage("--env needs NAME or NAME=VALUE")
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

// start runs the command in an environment's session, and ends with its status.
func (v Visit) start(ctx context.Context, complete completeSpec) error {
	asked, err := v.parseRequested()
	if err != nil {
		return err
	}

	lock, lease, err := v.takeLease(ctx)
	if err != nil {
		return err
	}
	defer func() {
		_ = lock.Close()
		// If the daemon is gone, the next one finds that the lease has ended.
		_ = v.Daemon.Settle(context.WithoutCancel(ctx), lease.EnvID)
	}()

	spec := sandbox.Spec{
		Overlay: sandbox.Overlay{
			Dir: lease.Dir, Lowers: lease.Lowers, ReadOnly: lease.ReadOnly, Volumes: volumesOf(lease),
			ForceFUSE: os.Getenv("KARAPACE_OVERLAY") == "fuse",
		},
		Command: v.Command, WorkDir: v.WorkDir, Hidden: privatePaths(v.Daemon.Daemon.Store),
		Env: slices.Concat(lease.Env, []string{"KARAPACE_ENV=" + lease.Label, "debian_chroot=" + lease.Label}),
	}
	image := openContainer(lease)
	lease.Mounts = append(lease.Mounts, image.hostFolders()...)
	if err := complete(&spec, lease, asked); err != nil {
		return err
	}
	if err := errors.Join(guardAbstractBus(&spec, asked), ctx.Err()); err != nil {
		return err
	}

	release, err := image.apply(ctx, &spec, lock, v.SetUp, asked.variables)
	defer release()
	if err != nil {
		return err
	}

	status, err := sandbox.Run(spec, lock)
	if err != nil {
		return &exit.Error{Status: status, Message: err.Error()}
	}
	if status != 0 {
		return &exit.Error{Status: status}
	}

	return nil
}

func volumesOf(lease dbusapi.Lease) (volumes []sandbox.Volume) {
	for _, volume := range lease.Volumes {
		volumes = append(volumes, sandbox.Volume(volume))
	}
	return volumes
}

func (v Visit) takeLease(ctx context.Context) (*os.File, dbusapi.Lease, error) {
	steady := context.WithoutCancel(ctx) // An abandoned call would leave a lease or a job behind.
	lock, lease, err := v.Daemon.Lease(steady, v.Env, dbusapi.LeaseOptions{})
	if !errors.Is(err, dbusapi.NotUnpacked) {
		return lock, lease, err
	}

	job, err := v.Daemon.Unpack(steady, v.Env, dbusapi.JobOptions{Attended: true})
	if err != nil {
		return nil, lease, err
	}
	// Whoever reads a standard error that is no terminal expects the command there.
	unpacked, err := ui.Await(ctx, v.Daemon, job, v.Quiet || !term.IsTerminal(int(os.Stderr.Fd())))
	if err != nil {
		return nil, lease, err
	}
	ui.Notes(unpacked.Outcome)

	return v.Daemon.Lease(steady, v.Env, dbusapi.LeaseOptions{})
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

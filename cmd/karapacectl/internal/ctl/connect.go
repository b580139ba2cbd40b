package ctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
)

// startWait covers a daemon that has a large interrupted job to clean up.
const startWait = 2 * time.Minute

// connect reaches the daemon for a store, which is "" for the usual one. It
// prefers a daemon on the bus, then one on the store's socket, then has the bus
// activate one, and last starts the karapaced beside this program.
func connect(ctx context.Context, system bool, store string) (*dbusapi.Client, error) {
	if system {
		return connectSystem(ctx)
	}
	f := finder{address: dbusapi.SessionBusAddress(), chosen: store != ""}
	usual, err := dbusapi.DefaultStore()
	if f.store = usual; f.chosen {
		f.store, err = filepath.Abs(store)
	}
	if err != nil {
		return nil, usageError("%v; give --store", err)
	}
	f.isUsual = sameDirectory(f.store, usual)
	for deadline := time.Now().Add(startWait); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		if client := f.running(ctx); client != nil {
			f.child.dismissUnless(client.Daemon.PID)
			return client, nil
		}
		if err := f.start(ctx); err != nil {
			return nil, err
		}
	}
	return nil, errors.Join(ctx.Err(), errors.New("karapaced did not come up; run it in a terminal to see why"))
}

func connectSystem(ctx context.Context) (client *dbusapi.Client, err error) {
	// One that is exiting turns us away, and the next call activates its successor.
	for range 10 {
		if client, err = dbusapi.Dial(ctx, dbusapi.SystemBusAddress(), true); !errors.Is(err, dbusapi.ErrNoDaemon) {
			return client, err
		}
		time.Sleep(20 * time.Millisecond)
	}
	return nil, fmt.Errorf("%w on the system bus, and cannot be activated; install it with `make install` or the package", err)
}

func sameDirectory(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

type finder struct {
	address         string
	store           string
	chosen, isUsual bool
	activations     int
	child           *child
}

// running returns a daemon that is up and has our store, or nil.
func (f *finder) running(ctx context.Context) *dbusapi.Client {
	if f.address != "" {
		client, err := dbusapi.Dial(ctx, f.address, false)
		if err == nil {
			// With no store chosen, the one that the user or systemd gave the daemon is the usual one.
			if sameDirectory(client.Daemon.Store, f.store) || !f.chosen && !client.Daemon.OnDemand {
				return client
			}
			_ = client.Close()
		}
		if !errors.Is(err, dbusapi.ErrNoDaemon) {
			f.address = "" // The bus is dead, or another store's daemon has the name.
		}
	}
	client, _ := dbusapi.DialStore(ctx, f.store)
	return client
}

// start sees to it that a daemon is on its way.
func (f *finder) start(ctx context.Context) (err error) {
	if f.child != nil {
		if exited, err := f.child.exited(); !exited || err != nil {
			return err
		}
	}
	if f.address != "" && activatable(ctx, f.address) {
		if f.activations++; f.isUsual && f.activations <= 3 {
			if client, err := dbusapi.Dial(ctx, f.address, true); err == nil {
				return client.Close()
			} else if errors.Is(err, dbusapi.ErrNoDaemon) {
				return nil
			}
			// Activation failed. Starting it ourselves will work, or will say why not.
		} else if !f.isUsual {
			f.address = "" // Leave the name to the usual store, which the desktop expects there.
		}
	}
	f.child, err = spawn(f.store, f.address != "")
	return err
}

func activatable(ctx context.Context, address string) bool {
	conn, err := dbus.Connect(address)
	if err != nil {
		return false
	}
	defer conn.Close()
	var names []string
	err = conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.ListActivatableNames", 0).Store(&names)
	return err == nil && slices.Contains(names, dbusapi.BusName)
}

// child is a daemon that this client started.
type child struct {
	command *exec.Cmd
	log     *os.File
	done    chan struct{}
}

// daemonProgram finds the karapaced beside this program, or else on PATH.
func daemonProgram() (string, error) {
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), "karapaced")); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath("karapaced")
	if err != nil {
		return "", errors.New("karapaced is neither beside karapacectl nor on PATH; build both with `make build` or `go install ./cmd/...`")
	}
	return path, nil
}

func spawn(store string, onBus bool) (*child, error) {
	program, err := daemonProgram()
	if err != nil {
		return nil, err
	}
	// Its log goes to memory: a pipe would break when we exit, and the disk may be full.
	fd, err := unix.MemfdCreate("karapaced-log", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	c := &child{log: os.NewFile(uintptr(fd), "log"), done: make(chan struct{})}
	c.command = exec.Command(program, "--on-demand", "--store", store, fmt.Sprint("--no-bus=", !onBus))
	c.command.Dir, c.command.Stderr, c.command.SysProcAttr = "/", c.log, &syscall.SysProcAttr{Setsid: true}
	// A proxy of ours goes with our calls, and must not become that of other clients.
	c.command.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == "NOTIFY_SOCKET" || strings.HasSuffix(strings.ToLower(name), "_proxy")
	})
	// A pipe that our own parent leaked to us must not stay open for as long as the daemon lives.
	_ = unix.CloseRange(3, ^uint(0)>>33, unix.CLOSE_RANGE_CLOEXEC)
	if err := c.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = c.command.Wait() // exited reports it.
		close(c.done)
	}()
	return c, nil
}

// exited reports an end, and for a failure the daemon's own message and status.
func (c *child) exited() (bool, error) {
	select {
	case <-c.done:
	default:
		return false, nil
	}
	if c.command.ProcessState.Success() {
		return true, nil // It was idle before we reached it.
	}
	log, _ := io.ReadAll(io.NewSectionReader(c.log, 0, 64<<10))
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	message := strings.TrimPrefix(lines[len(lines)-1], "karapaced: ")
	if message == "" {
		message = "karapaced ended as it started, with " + c.command.ProcessState.String()
	}
	return true, &statusError{max(c.command.ProcessState.ExitCode(), 1), message}
}

// dismissUnless ends a child that lost the race for the store to another client's, and is waiting for the lock.
func (c *child) dismissUnless(winner uint32) {
	if c != nil && c.command.Process.Pid != int(winner) {
		_ = c.command.Process.Signal(syscall.SIGTERM)
	}
}

package sandbox

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// Step is a command that has a session to itself, such as a step of a build. It is root, with the
// host name "karapace" and the umask 022, and gets nothing from the environment of this process.
type Step struct {
	// Overlay's Dir is the caller's. Its upper is made if it is missing, and may hold the changes of earlier commands.
	Overlay Overlay
	Command []string
	// Env holds NAME=VALUE; a later one wins.
	Env     []string
	WorkDir string
	Binds   []Bind
	// Secrets are files by their paths inside, which exist only in memory.
	Secrets   map[string][]byte
	NoNetwork bool
	// Each stream may be nil, and the last two may be the same writer.
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// stepGrace is short, since nobody wants what an unattended command leaves behind.
const stepGrace = 2 * time.Second

// RunStep returns the command's status. It fails only if the command could not start,
// or ctx ended. Afterwards nothing runs or is mounted, upper holds only what the
// command did, and all in Dir is the user's own. Nothing in Dir has been synced.
// With a network, the command also trusts the certificate authorities of ctx's shellenv.
func RunStep(ctx context.Context, step Step) (status int, err error) {
	dir := step.Overlay.Dir
	for _, name := range []string{"upper", "work", "merged"} {
		if err := makeFolder(filepath.Join(dir, name)); err != nil {
			return statusFailed, err
		}
	}
	if err := tidy(dir); err != nil {
		return statusFailed, err
	}

	step.Binds = slices.Clone(step.Binds)
	for i, bind := range step.Binds {
		if step.Binds[i].Host, err = filepath.EvalSymlinks(bind.Host); err != nil {
			return statusFailed, err
		}
	}

	step.Overlay.Volatile = true
	spec := Spec{
		Overlay: step.Overlay, Command: step.Command, Env: step.Env, WorkDir: step.WorkDir, Binds: step.Binds,
		Files: step.Secrets, NoNetwork: step.NoNetwork,
	}
	if !step.NoNetwork {
		spec.Authorities = shellenv.FromContext(ctx).Authorities()
	}
	join := session.Join{PrivateNetwork: step.NoNetwork, Grace: stepGrace}
	member, err := enter(ctx, session.Start{Overlay: step.Overlay, Hostname: "karapace"}, nil, join, nil)
	if err == nil {
		status, err = step.run(ctx, member, spec)
		// Its exit is what unmounts the overlay.
		if member.Keeper != 0 {
			reap(member.Keeper)
		}
	}

	err = errors.Join(err, tidy(dir))
	if ctx.Err() != nil {
		return statusFailed, ctx.Err()
	}
	if err != nil {
		return statusOf(err), err
	}

	return status, nil
}

func (st Step) run(ctx context.Context, member *session.Membership, spec Spec) (int, error) {
	streams, err := st.openStreams()
	if err != nil {
		return 0, errors.Join(err, member.Leave())
	}

	command := starter{streams: &streams.theirs}
	started, err := command.start(member, launch{Spec: spec, Unattended: true})
	channel.CloseAll(streams.theirs[:])

	var status int
	if err == nil {
		// The keeper takes the end of what it reads for the client's leaving, and can still answer.
		keepRunning := context.AfterFunc(ctx, func() { _ = member.Conn.CloseWrite() })
		status, err = rawexec.Wait(started.PID)
		keepRunning()
	}
	if member.Leave() != nil && err == nil {
		err = errKeeperKilled
	}

	return status, errors.Join(err, streams.copying.Wait())
}

// streams are a command's ends of its pipes, and the workers at the other ends.
type streams struct {
	theirs  [3]*os.File
	copying panics.Group
}

func (st Step) openStreams() (*streams, error) {
	s := new(streams)
	input, feed, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	s.theirs[0] = input

	// Nobody waits for it, since a reader may block for ever.
	panics.Go(func() {
		defer feed.Close()
		if st.Stdin != nil {
			_, _ = io.Copy(feed, st.Stdin) // The command need not read it all.
		}
	})

	s.theirs[1], err = s.collect(st.Stdout)
	s.theirs[2] = s.theirs[1]
	if err == nil && st.Stderr != st.Stdout {
		s.theirs[2], err = s.collect(st.Stderr)
	}
	if err != nil {
		channel.CloseAll(s.theirs[:])
	}

	return s, err
}

func (s *streams) collect(w io.Writer) (*os.File, error) {
	output, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	if w == nil {
		w = io.Discard
	}

	s.copying.Go(func() error {
		defer output.Close()
		_, err := io.Copy(w, output)
		return err
	})

	// So that a user other than root can reopen it as /dev/stdout.
	return theirs, theirs.Chmod(0o666)
}

// makeFolder makes one that may become "/", whatever the umask.
func makeFolder(path string) error {
	err := os.Mkdir(path, 0o755)
	if errors.Is(err, os.ErrExist) {
		return nil
	}

	return errors.Join(err, os.Chmod(path, 0o755))
}

// tidy removes all traces of a session from a folder.
func tidy(dir string) error {
	if err := Reclaim(context.Background(), dir); err != nil {
		return err
	}

	upper, err := os.Open(dir + "/upper")
	if err != nil {
		return err
	}
	defer upper.Close()

	records, _ := os.ReadFile(dir + "/mountpoints")
	layertar.Upper{Dir: upper, MountPoints: layertar.ParseMountPoints(records)}.RemoveMountPoints()

	// The kernel leaves these with mode 0, and refuses to mount again while the second says "volatile".
	for _, name := range []string{"work/work", "work/work/incompat", "work/work/incompat/volatile"} {
		_ = unix.Chmod(dir+"/"+name, 0o700)
	}

	return errors.Join(os.RemoveAll(dir+"/work/work"), os.RemoveAll(dir+"/mountpoints"))
}

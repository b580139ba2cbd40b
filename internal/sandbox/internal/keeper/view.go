package keeper

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/fusermount"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/xproxy"
	"karapace.org/karapace/store/panics"
)

// view is one command's mount namespace, with what the keeper serves in it. It lasts while a process is in it.
type view struct {
	keeper      *keeper
	compartment *compartment
	mounts      *os.File
	// rootMounts is the same view without the person's passwd and group files, so that useradd can replace them.
	rootMounts *os.File
	ids        []namespaceID
	person     *accounts.User
	display    xproxy.Server
	login      porter.Login
	keepOwners bool
	trust      lentTrust
	listeners  []*net.UnixListener
	// abandoned is set when the command's client has left.
	abandoned bool
}

// newView takes the files that it keeps. The caller holds k.mu.
func (k *keeper) newView(c *compartment, attach session.Attach, files channel.Named) (*view, error) {
	v := &view{
		keeper: k, compartment: c, person: attach.Person, display: attach.Display, keepOwners: attach.KeepOwners,
		login: attach.Login, trust: lentTrust{addedBytes: attach.AddedBytes, file: files.Take(session.Bundle)},
		mounts: files.Take(session.Mounts), rootMounts: files.Take(session.RootMounts),
	}
	v.ids = []namespaceID{namespaceOf(v.mounts)}
	if v.rootMounts != nil {
		v.ids = append(v.ids, namespaceOf(v.rootMounts))
	}
	k.views[v] = true
	k.adoptPorter(files.Take(session.Porter))
	if c.commons != nil && v.display.Socket != "" {
		c.commons.display = v.display
	}
	// A script or a timer knows no display, and must not take the place of a login that does.
	if c.commons != nil && (v.login.HasDisplay() || !c.commons.login.HasDisplay()) {
		c.commons.login = v.login
	}

	for name, serve := range map[channel.Name]func(*net.UnixListener){
		session.DisplaySocket: func(listener *net.UnixListener) { xproxy.Serve(listener, v.currentDisplay) },
		session.SudoSocket:    func(listener *net.UnixListener) { accept(listener, v.serveSudo) },
		session.HostSocket:    func(listener *net.UnixListener) { accept(listener, v.callPorter) },
		session.FUSESocket:    func(listener *net.UnixListener) { accept(listener, v.serveFUSE) },
	} {
		if file := files.Take(name); file != nil {
			listener, err := adoptListener(file)
			if err != nil {
				return v, err
			}
			v.listeners = append(v.listeners, listener)
			panics.Go(func() { serve(listener) })
		}
	}

	if listener := files.Take(session.Seccomp); listener != nil {
		panics.Go(func() { confine.Serve(listener, v) })
	}

	if v.person != nil {
		k.followAccounts()
	}

	return v, v.showPerson()
}

// holds is false for every process if there is no view.
func (v *view) holds(p process) bool {
	return v != nil && slices.Contains(v.ids, namespaceAt(p.path("ns/mnt")))
}

// dropViews closes those that nothing uses. The caller holds k.mu.
func (k *keeper) dropViews(running []process) {
	for v := range k.views {
		if !v.abandoned || slices.ContainsFunc(running, v.holds) {
			continue
		}

		delete(k.views, v)
		channel.CloseAll([]*os.File{v.mounts, v.rootMounts, v.trust.file})
		for _, listener := range v.listeners {
			_ = listener.Close()
		}
	}
}

func (v *view) serveFUSE(conn channel.Channel) {
	fusermount.View{Users: v.compartment.users, Mounts: v.mounts, UID: v.person.UID, GID: v.person.GID}.Serve(conn)
}

// serveSudo hands out root's namespaces, and brings the person's files up to date before sudo returns.
func (v *view) serveSudo(conn channel.Channel) {
	defer conn.Close()

	k := v.keeper
	joined := session.Joined{
		SeveralUsers: k.start.Maps.Several(), User: *v.person, KeepOwners: v.keepOwners, LendsAccount: true,
	}
	files := channel.Named{session.RootUsers: v.compartment.rootUsers, session.RootMounts: v.rootMounts}
	if channel.Send(conn, session.Reply{Joined: joined}, files) != nil {
		return
	}
	defer k.refreshFiles()

	// A byte asks for the person's account, and is sent back when root can see that.
	word := make([]byte, 1)
	if n, _ := conn.Read(word); n == 1 {
		defer k.lendAccount(*v.person)()
		_, _ = conn.Write(word)
		_, _ = conn.Read(word)
	}
}

// showPerson mounts passwd and group files that have the person in them over the
// environment's own. The kernel removes such a mount when the file below is replaced.
func (v *view) showPerson() error {
	if v.person == nil || v.person.UID == 0 {
		return nil
	}

	stage := v.keeper.stage
	for path, content := range map[string]string{
		"/etc/passwd": v.person.InPasswd(stage.read("etc/passwd")),
		"/etc/group":  v.person.InGroup(stage.read("etc/group")),
	} {
		if err := v.cover(path, content); err != nil {
			return fmt.Errorf("add %s to %s: %w", v.person.Name, path, err)
		}
	}

	return nil
}

func (v *view) cover(path, content string) error {
	source := v.keeper.stage.path("cover")
	if err := os.WriteFile(source, []byte(content), 0o644); err != nil {
		return err
	}
	defer os.Remove(source)

	tree, err := mounts.CloneForReading(source)
	if err != nil {
		return err
	}
	defer tree.Close()

	return inNamespace(v.mounts, unix.CLONE_NEWNS, func() error {
		if accounts.ReadPath(path) == content {
			return nil
		}

		// Unless the file was changed in place, there is nothing to unmount.
		_ = unix.Unmount(path, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)

		return mounts.AttachReadOnly(tree, path)
	})
}

// inNamespace runs work on a thread that has joined one, and ends with it.
func inNamespace(namespace *os.File, kind int, work func() error) error {
	var thread panics.Group
	thread.Go(func() error {
		runtime.LockOSThread()
		if err := unix.Unshare(unix.CLONE_FS); err != nil {
			return err
		}
		if err := unix.Setns(int(namespace.Fd()), kind); err != nil {
			return err
		}

		return work()
	})

	return thread.Wait()
}

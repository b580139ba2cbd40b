package keeper

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/idmap"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// compartment is the user namespace of the commands that were given the same.
// The kernel lets no process open /proc/PID/root, fd, mem or ns of one in a sibling namespace.
type compartment struct {
	key     string
	clients int
	id      namespaceID
	users   *os.File
	// userName is who the host's user is in there.
	userName string
	// rootUsers is a person's namespace for sudo, below users, in which they are root
	// again. Whoever owns a namespace may enter it from its parent with all capabilities.
	rootUsers *os.File
	rootID    namespaceID
	// network is set if it is private. A person's belongs to their commons.
	network *os.File
	commons *commons
}

// idsFor returns those of the session's ids that a command gets.
func (k *keeper) idsFor(join session.Join) idmap.Maps {
	if join.OneUser {
		return k.start.Maps.OwnOnly()
	}

	return k.start.Maps
}

// compartmentFor finds or makes one. The caller holds k.mu.
func (k *keeper) compartmentFor(join session.Join, user accounts.User) (*compartment, error) {
	// With a range a user of the environment is a real one. Otherwise the host's user appears as them.
	var uid, gid uint32
	name := "root"
	ids := k.idsFor(join)
	if join.Person != nil || !ids.Several() {
		uid, gid, name = user.UID, user.GID, user.Name
	}

	key := fmt.Sprintln(join.Person != nil, join.PrivateNetwork, ids.Several(), uid, gid, join.Grants)
	if known := k.compartments[key]; known != nil {
		return known, nil
	}

	c := &compartment{key: key, userName: name}
	if join.Person != nil {
		var err error
		if c.commons, err = k.commonsFor(join); err != nil {
			return nil, err
		}
		c.network = c.commons.network
	}

	maps := idmap.Maps{Users: ids.Users.Nested(uid), Groups: ids.Groups.Nested(gid)}
	if err := c.makeNamespaces(maps, join); err != nil {
		c.close()
		return nil, fmt.Errorf("make the command's namespaces: %w", err)
	}

	if c.commons != nil {
		c.commons.network = c.network
	}
	k.compartments[key] = c

	return c, nil
}

// makeNamespaces has one child go through all of them, and opens each while the child waits.
func (c *compartment) makeNamespaces(maps idmap.Maps, join session.Join) error {
	program := rawexec.Program{Clone: unix.CLONE_NEWUSER}
	program.Pause()
	if join.Person != nil {
		program.Unshare(unix.CLONE_NEWUSER)
	}
	needsNetwork := join.PrivateNetwork && c.network == nil
	if needsNetwork {
		// It belongs to the namespace that has root in it.
		program.Unshare(unix.CLONE_NEWNET)
		program.RaiseLoopback()
	}
	program.Pause()

	child, err := program.Start()
	if err != nil {
		return err
	}
	defer child.Kill()
	open := func(name string) (*os.File, error) { return os.Open(fmt.Sprintf("/proc/%d/ns/%s", child.PID, name)) }

	if err := maps.Write(child.PID); err != nil {
		return err
	}
	if c.users, err = open("user"); err != nil {
		return err
	}
	c.id = namespaceOf(c.users)
	if err := child.Resume(); err != nil {
		return err
	}

	if needsNetwork {
		if c.network, err = open("net"); err != nil {
			return err
		}
		openUpNetwork(c.network)
	}
	if join.Person == nil {
		return nil
	}

	if c.rootUsers, err = open("user"); err != nil {
		return err
	}
	c.rootID = namespaceOf(c.rootUsers)

	// Only a process in the parent namespace may write a map.
	var writer rawexec.Program
	writer.Enter(c.users)
	writer.WriteFile(fmt.Sprintf("/proc/%d/uid_map", child.PID), maps.Users.Inverse().String())
	writer.WriteFile(fmt.Sprintf("/proc/%d/gid_map", child.PID), maps.Groups.Inverse().String())
	writer.Pause()
	written, err := writer.Start()
	if err == nil {
		written.Kill()
	}

	return err
}

// openUpNetwork lets the user ping and listen on low ports there, also from another compartment.
func openUpNetwork(network *os.File) {
	// Where /proc/sys is read-only, that is left to root of this compartment.
	_ = inNamespace(network, unix.CLONE_NEWNET, func() error {
		return errors.Join(
			os.WriteFile("/proc/sys/net/ipv4/ping_group_range", []byte("0 0"), 0),
			os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0))
	})
}

func (c *compartment) close() {
	channel.CloseAll([]*os.File{c.users, c.rootUsers})
	if c.commons == nil {
		_ = c.network.Close()
	}
}

// dropCompartments closes those of a person that nothing uses. The caller holds k.mu.
func (k *keeper) dropCompartments(running []process) {
	hasView := map[*compartment]bool{}
	for v := range k.views {
		hasView[v.compartment] = true
	}

	for key, c := range k.compartments {
		if c.clients == 0 && !hasView[c] && !slices.ContainsFunc(running, c.holds) {
			delete(k.compartments, key)
			c.close()
		}
	}
}

// holds reports whether a process is in the compartment's namespace or in any below it.
func (c *compartment) holds(p process) bool {
	fd, err := unix.Open(p.path("ns/user"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	for err == nil {
		namespace := os.NewFile(uintptr(fd), "namespace")
		found := namespaceOf(namespace) == c.id
		if !found {
			fd, err = unix.IoctlRetInt(fd, unix.NS_GET_PARENT)
		}
		_ = namespace.Close()

		if found {
			return true
		}
	}

	return false
}

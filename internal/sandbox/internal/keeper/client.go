package keeper

import (
	"errors"
	"fmt"
	"sync"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// client is one connection: a command's, or the daemon's with a question.
type client struct {
	keeper  *keeper
	conn    channel.Channel
	writing sync.Mutex

	join        session.Join
	compartment *compartment
	view        *view
	terminals   []*terminal
	// refreshes is the keeper's count at the time of the join.
	refreshes int
}

func (c *client) reply(reply session.Reply, files channel.Named) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = channel.Send(c.conn, reply, files) // A client that has died is noticed at the next read.
}

func (c *client) serve() {
	defer c.conn.Close()

	for {
		request, files, err := channel.Receive[session.Request](c.conn)
		c.keeper.shrinking.Reset(shrinkDelay)

		switch {
		case err != nil || request.Leave:
			c.leave()
			return
		case request.Join != nil && c.compartment == nil:
			err = c.handleJoin(*request.Join)
		case request.Attach != nil && c.compartment != nil && c.view == nil:
			err = c.handleAttach(*request.Attach, files)
		case request.Stop != nil:
			c.handleStop(*request.Stop)
		case request.List:
			c.reply(session.Reply{Processes: c.keeper.list()}, nil)
		default:
			err = errors.New("the environment's session is from an older Karapace; `karapacectl stop` ends it")
		}

		files.Close()
		if err != nil {
			c.reply(session.Reply{Failure: err.Error()}, nil)
		}
	}
}

func (c *client) handleJoin(join session.Join) error {
	k := c.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closing {
		c.reply(session.Reply{Ended: true}, nil)
		return nil
	}
	k.clients[c] = true

	user, err := k.findUser(join)
	if err != nil {
		return err
	}
	if c.compartment, err = k.compartmentFor(join, user); err != nil {
		return err
	}
	c.compartment.clients++
	c.join, c.refreshes = join, k.refreshes

	k.followHostFiles()
	for _, wanted := range join.Terminals {
		if shared := k.terminals.share(wanted); shared != nil {
			c.terminals = append(c.terminals, shared)
		}
	}

	joined := session.Joined{SeveralUsers: k.idsFor(join).Several(), User: user, NeedsPorter: k.porter == nil}
	joined.Volumes = k.volumePaths()
	if shared := c.compartment.commons; shared != nil {
		joined.Runtime, joined.Sockets = shared.runtime, shared.sockets.add(join.Sockets)
	}

	tree, err := mounts.Clone(k.stage.dir)
	if err != nil {
		return err
	}
	defer tree.Close()

	files := channel.Named{
		session.Stage: tree, session.Users: c.compartment.users, session.RootUsers: c.compartment.rootUsers,
		session.Network: c.compartment.network,
	}
	for name, namespace := range k.stage.namespaces {
		files[name] = namespace
	}
	c.reply(session.Reply{Joined: joined}, files)

	return nil
}

func (k *keeper) findUser(join session.Join) (accounts.User, error) {
	if join.Person != nil {
		return *join.Person, nil
	}
	if join.User == "" {
		return accounts.User{Name: "root", Home: "/root"}, nil
	}

	user, found := accounts.Find(k.stage.read("etc/passwd"), k.stage.read("etc/group"), join.User)
	if !found {
		return user, fmt.Errorf("the environment has no user %q; its /etc/passwd lists those that it has", join.User)
	}

	return user, nil
}

func (c *client) handleAttach(attach session.Attach, files channel.Named) (err error) {
	k := c.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closing {
		c.reply(session.Reply{Ended: true}, nil)
		return nil
	}

	if c.view, err = k.newView(c.compartment, attach, files); err != nil {
		return err
	}
	// The launcher may have read the environment's certificates just before they changed.
	if c.refreshes != k.refreshes {
		c.view.showCertificates()
	}
	c.reply(session.Reply{}, nil)

	return nil
}

func (c *client) handleStop(stop session.Stop) {
	c.keeper.stops.Add(1)
	defer c.keeper.stops.Done()

	found, killed := c.keeper.stop(stop.Grace)
	c.reply(session.Reply{Ended: true, Stopped: found, Killed: killed}, nil)
}

// leave ends what the command may not leave behind, and answers when the session's fate is known.
func (c *client) leave() {
	k := c.keeper
	if c.compartment != nil {
		c.endProcesses()
	}

	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.clients[c] {
		return
	}

	if k.closing {
		// end gives the answer.
		k.mu.Unlock()
		<-k.ended
		k.mu.Lock()
		return
	}

	delete(k.clients, c)
	k.terminals.release(c.terminals)
	if c.view != nil {
		c.view.abandoned = true
	}

	k.settle(c)
	if !k.closing {
		c.reply(session.Reply{}, nil)
	}
}

func (c *client) endProcesses() {
	k := c.keeper
	if c.join.Person != nil {
		// Services stay. The command itself is still there only if its client was killed.
		for _, p := range k.census(c.view.holds) {
			if p.parent == 0 {
				p.hangUp()
			}
		}

		k.mu.Lock()
		defer k.mu.Unlock()
		c.compartment.clients--
		return
	}

	k.mu.Lock()
	c.compartment.clients--
	isLast, closing := c.compartment.clients == 0, k.closing
	if isLast {
		delete(k.compartments, c.compartment.key)
	}
	k.mu.Unlock()

	switch {
	case closing:
		// stop has sent TERM, and its own grace counts.
	case isLast:
		// A process can leave its mount namespace, but never its user namespace's family.
		k.terminate(c.compartment.holds, c.join.Grace)
		c.compartment.close()
	default:
		k.terminate(c.view.holds, c.join.Grace)
	}
}
